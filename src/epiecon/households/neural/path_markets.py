"""The distribution along an outbreak under a network's policies, and the path that it confirms."""

import numpy as np
from scipy.interpolate import CubicSpline

from epiecon.hjb.value import ValueFunction
from epiecon.households.grid.transition import (
    CAPITAL,
    Decision,
    Path,
    Transition,
    solve_forward,
    solve_path,
)
from epiecon.households.model import Prices
from epiecon.households.neural.markets import Tabulated, cleared, held, tabulate, values_and_slopes
from epiecon.households.neural.outbreak_problem import (
    KNOTS,
    OutbreakHousehold,
    at_times,
    lasting_prices,
)
from epiecon.households.neural.problem import every_state
from epiecon.households.snapshot import Policy, Setting
from epiecon.numerics.arrays import Floats

_TOLERANCE = 1e-5


class PathMarkets:
    """A network on one grid of wealth.

    A grid adds diffusion, and so has a stationary capital of its own. The problem's path is kept
    clear of that: capital is scaled between the two.
    """

    def __init__(self, value: ValueFunction, problem: OutbreakHousehold, wealth: Floats) -> None:
        self.problem, self.times = problem, problem.times.cpu().numpy()
        economy, at_rest = problem.economy, problem.stationary.prices
        self._settled = tabulate(problem.settled, problem.stationary, wealth)
        self._end = cleared(self._settled, held(self._settled, Setting(economy, wealth, at_rest)))
        demand = [economy.capital_per_worker(p.r) for p in (self._end.setting.prices, at_rest)]
        self._scale = np.where(np.arange(4) == CAPITAL, demand[0] / demand[1], 1.0)
        self.transition = Transition(problem.scenario, self._end, problem.timeline)

        knots = problem.knots
        roots = [np.sqrt(levels - wealth[0]) for levels in (knots, wealth)]
        self._spline = CubicSpline(roots[0], np.eye(KNOTS))(roots[1])
        self._slopes = CubicSpline(knots, np.eye(KNOTS))(knots, 1)
        x = value.tensor(at_times(self.times, every_state(knots, 1)))
        added = values_and_slopes(lambda x: value(x) - problem.following_path(x), x)
        self._learnt = added.reshape(2, len(self.times), KNOTS, -1)

    def respond(self, transition: Transition, expected: Floats) -> Decision:
        health = self.problem.health_effect(expected / self._scale, self._learnt[0])
        return self._decision(expected, health)

    def _decision(self, expected: Floats, health: Floats) -> Decision:
        problem, final = self.problem, self._end.setting.prices
        prices = problem.path_prices(self.times, expected)
        lasting = lasting_prices(self.times, prices, final, problem.discount_rate)
        added = self._learnt + ([health, self._slopes @ health] if len(health) else 0.0)

        def decide(n: int, setting: Setting) -> tuple[Floats, Policy]:
            value, slope = self._spline @ added[:, n]
            table = Tabulated(problem, self._settled.value + value, self._settled.slope + slope)
            return table.decide(setting, Prices(*lasting[n]))

        return decide

    def at_own_prices(self) -> Path:
        """On the path in the problem's buffers."""
        expected = self.problem.expected.cpu().numpy() * self._scale
        decide = self._decision(expected, self.problem.health.cpu().numpy())
        return solve_forward(self.transition, expected, decide)

    def clear(self, *near: Path) -> Path:
        """Find the equilibrium under the network's policies, and make households expect it."""
        path = solve_path(self.transition, *near, respond=self.respond, tolerance=_TOLERANCE)
        self.problem.expect(self.times, path.supplied / self._scale, self._learnt[0])
        return path
