"""The household's problem along an outbreak: the stationary value, and what the path adds to it."""

import numpy as np
import torch
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from torch import Tensor

from epiecon.hjb.problem import Condition
from epiecon.hjb.value import ValueFunction
from epiecon.households.grid.transition import CAPITAL, EXPOSURE, LABOUR
from epiecon.households.model import DAYS_PER_QUARTER, HouseholdEconomy, Prices
from epiecon.households.neural.problem import (
    CONSTRAINT_WEIGHT,
    WEALTH,
    Household,
    Scales,
    StationaryHousehold,
    every_state,
)
from epiecon.households.scenario import Scenario
from epiecon.numerics.arrays import Array, Floats
from epiecon.numerics.sobol import unit_cube

TIME = 0
_SIZE = 0.1
"""What an outbreak adds to value beyond its effect through prices, in quarters of income."""
_CONSTRAINED_TIMES = 80


class OutbreakHousehold(Household):
    """States are (quarters, wealth, health). The expected path moves between rounds."""

    times: Tensor
    expected: Tensor
    """The aggregates at each of `times`."""
    curves: Tensor
    """Cubics between `times` for r, w, exposure, and the lasting r and w."""

    def __init__(
        self,
        stationary: StationaryHousehold,
        settled: ValueFunction,
        scenario: Scenario,
        nodes: int,
    ) -> None:
        super().__init__(stationary.economy)
        self.scenario = scenario
        self.settled = settled.requires_grad_(False)
        self.register_buffer("times", torch.arange(nodes, dtype=torch.float64))
        self.register_buffer("expected", torch.zeros(nodes, 4, dtype=torch.float64))
        self.register_buffer("curves", torch.zeros(4, nodes - 1, 5, dtype=torch.float64))

    @property
    def stationary(self) -> StationaryHousehold:
        assert isinstance(self.settled.problem, StationaryHousehold)
        return self.settled.problem

    @property
    def scales(self) -> Scales:
        return self.stationary.scales

    @property
    def horizon(self) -> float:
        return float(self.times[-1])

    def expect(self, times: Floats, expected: Floats) -> None:
        prices = self.path_prices(times, expected)
        lasting = lasting_prices(times, prices, self.stationary.prices, self.discount_rate)
        slopes = self.discount_rate * (lasting - prices[:, :2])
        curves = [CubicSpline(times, prices).c, CubicHermiteSpline(times, lasting, slopes).c]
        self.times, self.expected = self.times.new_tensor(times), self.times.new_tensor(expected)
        self.curves = self.times.new_tensor(np.concatenate(curves, axis=2))

    def path_prices(self, times: Floats, expected: Floats) -> Floats:
        """Columns of r, w and exposure."""
        economy = self._shocked(times)
        r = economy.interest_rate(expected[:, CAPITAL], expected[:, LABOUR])
        return np.column_stack(economy.prices(r, expected[:, EXPOSURE]))

    @property
    def discount_rate(self) -> float:
        return self.economy.discount_rate

    def facing(self, x: Tensor) -> tuple[HouseholdEconomy, Prices]:
        r, w, exposure = self._along(x[:, TIME]).T[:3]
        return self._shocked(x[:, TIME]), Prices(r, w, exposure.clamp(min=0))

    def features(self, x: Tensor) -> Tensor:
        clock = self.clock(x[:, TIME])
        return torch.column_stack([clock, (-4 * clock).exp(), *self.wealth_features(x[:, WEALTH])])

    def baseline(self, x: Tensor) -> Tensor:
        wealth, lasting = x[:, WEALTH], Prices(*self._along(x[:, TIME]).T[3:])
        now, at_rest = (self.price_effect(wealth, p)[0] for p in (lasting, self.stationary.prices))
        return self.settled(x[:, WEALTH:]) + (now - at_rest)[:, None]

    def amplitude(self, x: Tensor) -> Tensor:
        """It ends at zero, so the stationary value holds exactly from the horizon on."""
        return _SIZE * (1 - self.clock(x[:, TIME]) ** 2) * self.residual_scale(x)

    def clock(self, t: Tensor) -> Tensor:
        """From 0 to 1, and even in the nodes of the time grid."""
        first, second = self.times[1:3].tolist()
        pace = first**2 / max(second - 2 * first, 1e-12)
        return torch.log1p(t.clamp(max=self.horizon) / pace) / np.log1p(self.horizon / pace)

    def place_time(self, unit: Floats) -> Floats:
        times = self.times.cpu().numpy()
        return np.interp(unit, np.linspace(0, 1, len(times)), times)

    def sample(self, count: int, rng: np.random.Generator, value: ValueFunction) -> Tensor:
        time, wealth, mode = unit_cube(count, 3, rng).T
        columns = [self.place_time(time), self.place_wealth(wealth), np.floor(mode * self.modes)]
        return value.tensor(np.column_stack(columns))

    def boundary_conditions(self) -> list[Condition]:
        times = self.place_time(np.linspace(0, 1, _CONSTRAINED_TIMES, endpoint=False))
        x = at_times(times, every_state(np.array([self.economy.borrowing_limit]), self.modes))
        return [Condition(self.times.new_tensor(x), self.overdraft, CONSTRAINT_WEIGHT)]

    def _shocked(self, t: Array) -> HouseholdEconomy:
        """Its shocked parameters have an entry for each time."""
        return self.scenario.economy_on(t * DAYS_PER_QUARTER, self.economy)

    def _along(self, t: Tensor) -> Tensor:
        t = t.clamp(max=self.horizon)
        piece = torch.searchsorted(self.times[1:-1], t.detach().contiguous(), right=True)
        since, (cubic, square, linear, level) = (
            (t - self.times[piece])[:, None],
            self.curves[:, piece],
        )
        return ((cubic * since + square) * since + linear) * since + level


def lasting_prices(times: Floats, prices: Floats, final: Prices, rate: float) -> Floats:
    """At each time, the constant r and w that are worth the path to come, and then `final`."""
    steps, gaps = np.diff(times)[:, None], prices[:, :2] - final[:2]
    decay, middle = np.exp(-rate * steps), CubicSpline(times, gaps)(times[:-1] + steps[:, 0] / 2)
    earned = rate * steps / 6 * (gaps[:-1] + 4 * np.sqrt(decay) * middle + decay * gaps[1:])
    lasting = np.zeros_like(gaps)
    for n in reversed(range(len(steps))):
        lasting[n] = earned[n] + decay[n] * lasting[n + 1]
    return lasting + final[:2]


def at_times(times: Floats, states: Floats) -> Floats:
    """Every state at every time, by time first."""
    return np.column_stack([np.repeat(times, len(states)), np.tile(states, (len(times), 1))])
