"""Steady states of Pontryagin's conditions, and the way in which optimal paths approach them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import schur
from scipy.optimize import root

from epiecon.classical.saddle.system import System
from epiecon.numerics.arrays import Floats

VANISHED = 1e-30
"""Stands for a state at its min, where its marginal value is still wanted."""
NUDGE, AT_REST = 1e-7, 1e-10


@dataclass(frozen=True)
class Rest:
    system: System
    x: Floats
    u: Floats
    prices: Floats
    value: float
    discount: float
    motion: float
    """The fastest relative motion of a state or price that is left."""
    manifold: Floats | None
    """How the prices and the value respond to the states; None if no optimal path ends here."""
    decay_rates: Floats
    """The rates of approach along the stable directions, slowest first."""

    @property
    def vanished(self) -> np.ndarray:
        return self.x == self.system.chart.origin[:, 0]

    @property
    def elasticities(self) -> Floats:
        """Of each marginal value in its own state."""
        assert self.manifold is not None
        height = self.x - self.system.chart.origin[:, 0]
        return np.diag(self.manifold) * height / np.where(self.prices == 0, 1, self.prices)

    def numbers(self) -> dict[str, float]:
        names = [*self.system.states.columns, *self.system.choices.columns, "value"]
        return dict(zip(names, map(float, [*self.x, *self.u, self.value]), strict=True))

    def nearby_value(self, x: Floats) -> Floats:
        """At rows of states, to second order in their distance from here."""
        assert self.manifold is not None
        gap = x - self.x
        return self.value + gap @ self.prices + (gap @ self.manifold[:-1] * gap).sum(-1) / 2

    def horizon(self, digits: float) -> float:
        """After so long, `nearby_value` gives the value at the start to so many digits."""
        return float(digits * np.log(10) / (self.discount + 2 * self.decay_rates[0]))


@np.errstate(all="ignore")
def rest_near(system: System, states: Mapping[str, Any], prices: Mapping[str, Any]) -> Rest:
    """From a guess. A state that is guessed to have vanished stays so."""
    chart, size, conditions = system.chart, system.size, system.conditions
    x, guess = system.states.stacked(states), system.states.stacked(prices)
    vanished = (x <= chart.origin)[:, 0] & chart.vanishes
    x[vanished] = chart.origin[vanished] + VANISHED
    moved = conditions.motion(x, conditions.best(x, guess), guess, 0.0)
    point = np.vstack([x, guess, moved.payoff / moved.discount])[:, 0]
    heights = np.where(vanished, chart.low, x[:, 0]) - chart.origin[:, 0]
    sizes = np.where(system.stocks, guess[:, 0], system.price_sizes)
    scale = np.r_[np.where(chart.logged, heights, 1), sizes, system.value_size]
    free = np.r_[~vanished, np.ones(size + 1, bool)]

    def growth(scaled: Floats) -> Floats:
        """Rates of growth rule out the rest point at which a state has vanished."""
        trial = np.where(free, 0.0, point)[:, None].repeat(scaled.shape[1], 1)
        trial[free] = scaled * scale[free, None]
        rates = system.level_rates(trial) / scale[:, None]
        rates[:size][chart.logged] /= ((trial[:size] - chart.origin) / scale[:size, None])[
            chart.logged
        ]
        return np.nan_to_num(rates[free], nan=1e9)

    def linearised(scaled: Floats) -> tuple[Floats, Floats]:
        found = growth(scaled[:, None] + NUDGE * np.eye(len(scaled), len(scaled) + 1, 1))
        return found[:, 0], (found[:, 1:] - found[:, :1]) / NUDGE

    scaled = (point / scale)[free]
    for method in ("hybr", "lm"):
        if not np.abs(growth(scaled[:, None])).max() < AT_REST / 100:
            scaled = root(linearised, scaled, method=method, jac=True, tol=1e-14).x
    point[free] = scaled * scale[free]
    return _described(system, point, scale, vanished, float(np.abs(growth(scaled[:, None])).max()))


def _described(
    system: System, point: Floats, scale: Floats, vanished: np.ndarray, motion: float
) -> Rest:
    size, column = system.size, point[:, None]
    x, prices = column[:size], column[size:-1]
    u = system.conditions.best(x, prices)
    nudged = system.level_rates(column + NUDGE * np.diag(scale)) - system.level_rates(column)
    jacobian = np.nan_to_num(nudged / NUDGE / scale[:, None])
    form, basis, stable = schur(jacobian, sort="lhp")
    gone, manifold = np.flatnonzero(vanished), None
    stays_gone = (np.linalg.eigvals(jacobian[np.ix_(gone, gone)]).real < 0).all()
    if stable == size and stays_gone and motion < 1e4 * AT_REST:
        slopes = basis[size:, :size] @ np.linalg.inv(basis[:size, :size])
        manifold = scale[size:, None] * slopes / scale[:size]
    rate = float(np.ravel(system.conditions.motion(x, u, prices, 0.0).discount)[0])
    x = np.where(vanished, system.chart.origin[:, 0], x[:, 0])
    decay = np.sort(-np.diag(form)[:stable])
    return Rest(system, x, u[:, 0], prices[:, 0], float(point[-1]), rate, motion, manifold, decay)
