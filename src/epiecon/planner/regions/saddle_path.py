"""The regions' optimal path from any state, by Pontryagin's conditions. No network is involved."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from scipy.integrate import solve_ivp

from epiecon.numerics import collocation
from epiecon.numerics.arrays import Floats
from epiecon.numerics.collocation import BoundaryProblem, Curve, NewtonFailure
from epiecon.planner.model import Control
from epiecon.planner.regions.model import Economy, Point, mean
from epiecon.planner.saddle_path import horizon, steady_state
from epiecon.planner.steady_state import SteadyState, case_cost
from epiecon.runs.errors import ConvergenceError
from epiecon.runs.memory import require_memory

ROUGH_TOLERANCE = 1e-2
EXTINCT = -200.0
"""Below this log w, only the regions' proportions matter."""
BYTES_PER_SQUARED_VARIABLE = 150_000


@dataclass(frozen=True)
class SaddlePath:
    """The variables are the states with log k, their marginal values with log V_k, and V."""

    economy: Economy
    plan: Floats
    """The spending that the search began with."""
    problem: BoundaryProblem
    curve: Curve

    @property
    def value(self) -> float:
        return float(self.curve.y[-1, 0])

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        """Rows of states, and rows of value, c and each region's h."""
        return decode(self.economy, self.problem.spline(self.curve)(t))

    def first_answers(self) -> Floats:
        return decode(self.economy, self.curve.y[:, :1])[1][0]

    def refined(self, tolerance: float) -> "SaddlePath":
        return replace(self, curve=collocation.solve(self.problem, self.curve, tolerance))


def saddle_path(
    economy: Economy, x: Floats, tolerance: float = 1e-4, plan: Floats | None = None
) -> SaddlePath:
    """Begin with each region's spending fixed by `plan`, and free it by degrees.

    The usual plan is the one-region long run everywhere. A smaller tolerance gives both a finer
    mesh and a longer horizon.
    """
    model, regions = economy.model, economy.regions
    require_memory(
        BYTES_PER_SQUARED_VARIABLE * (2 * len(x)) ** 2,
        f"A saddle path of {regions} regions",
        "Lower model.regions.",
    )
    usual = np.full(regions, steady_state(model).h)
    # Where it pays to let an outbreak burn, the road from the usual plan can break off.
    plans = [usual, 3 * usual, usual / 3] if plan is None else [plan]
    # Only sharp waves need nodes that follow them, and the moving mesh is the less steady.
    for sharp, first in product((False, True), plans):
        try:
            return _from_plan(economy, x, tolerance, first, sharp)
        except NewtonFailure as error:
            failure = error
    raise ConvergenceError(
        f"No saddle path of the {regions} regions was found: {failure}. "
        "Try a start nearer the steady state."
    )


def _from_plan(
    economy: Economy, x: Floats, tolerance: float, plan: Floats, sharp: bool
) -> SaddlePath:
    model, regions, steady = economy.model, economy.regions, steady_state(economy.model)
    problem = BoundaryProblem(
        partial(rates, economy, plan, 1.0),
        np.append(np.log(x[0]), x[1:]),
        partial(_unsettled, economy, steady, plan, 1.0),
        scale=scales(economy),
        discount=model.discount(0.0),
    )
    guess = _first_guess(economy, steady, x, plan, horizon(model, steady, 3 - np.log10(tolerance)))
    moving = replace(problem, pulses=tuple(range(1, 1 + regions)) * sharp)
    curve = _freed(economy, steady, plan, moving, guess)
    return SaddlePath(economy, plan, moving, curve).refined(tolerance)


def _freed(
    economy: Economy, steady: SteadyState, plan: Floats, problem: BoundaryProblem, curve: Curve
) -> Curve:
    def partly_free(freedom: float) -> BoundaryProblem:
        return replace(
            problem,
            rates=partial(rates, economy, plan, freedom),
            terminal=partial(_unsettled, economy, steady, plan, freedom),
        )

    return collocation.by_degrees(partly_free, curve, ROUGH_TOLERANCE, min_stride=1e-3)


def scales(economy: Economy) -> Floats:
    """The size of a large change in each variable."""
    steady, regions = steady_state(economy.model), economy.regions
    case = case_cost(economy.model, steady.k, steady.c)
    sizes = [1, 0.1, 1, 1, case, 0.1 * case, steady.marginal[0] * steady.k]
    return np.repeat(sizes, [1, regions, regions, 1, regions, regions, 1])


def unpack(y: Floats) -> tuple[Point, Point, Floats]:
    """States, marginal values and the value, a row for each column of y."""
    state, marginal = (Point.of(half.T) for half in np.split(y[:-1], 2))
    lift = (EXTINCT - state.log_w.max(1, keepdims=True)).clip(min=0)
    return (
        Point(np.exp(state.k), state.s, state.log_w + lift),
        marginal._replace(k=np.exp(marginal.k)),
        y[-1][:, None],
    )


def decode(economy: Economy, y: Floats) -> tuple[Floats, Floats]:
    state, marginal, value = unpack(y)
    return np.hstack(state), np.hstack([value, *economy.best_controls(state, marginal)])


def rates(economy: Economy, plan: Floats | float, freedom: float, _: object, y: Floats) -> Floats:
    state, marginal, value = unpack(y)
    c, best_h = economy.best_controls(state, marginal)
    control = Control(c, plan + freedom * (best_h - plan))
    drift = economy.drift(state, control)
    prices = economy.costate_drift(state, control, marginal, value, drift)
    change = economy.discount(state) * value - economy.payoff(state, control)
    parts = (drift.k / state.k, *drift[1:], prices.k / marginal.k, *prices[1:], change)
    return np.vstack([part.T for part in parts])


def _unsettled(
    economy: Economy, steady: SteadyState, plan: Floats, freedom: float, y: Floats
) -> Floats:
    """In the end only capital still moves, at its local rate, and the value follows it.

    These conditions need no steady state of the regions, which a mixing matrix makes unequal.
    """
    model, (state, marginal, _) = economy.model, unpack(y)
    moving = rates(economy, plan, freedom, None, y)
    drift, prices = (Point.of(half.T) for half in np.split(moving[:-1], 2))
    labour = model.labour(mean(state.s), mean(economy.infected(state)))
    capital = drift.k + steady.decay_rates[0] * np.log(state.k / model.steady_capital(labour))
    value = moving[-1][:, None] - marginal.k * state.k * drift.k
    return np.hstack([capital, prices.s, prices.log_w - marginal.log_w * drift.log_w, value]).T


def _first_guess(
    economy: Economy, steady: SteadyState, x: Floats, plan: Floats, end: float
) -> Curve:
    """The epidemic under the plan, with capital closing its gap at the local rate."""

    def epidemic_rates(_: float, disease: Floats) -> Floats:
        s, log_w = disease.reshape(2, -1)
        state = Point(steady.k, s, np.minimum(log_w + max(EXTINCT - log_w.max(), 0), -1e-9))
        return np.concatenate(economy.drift(state, Control(steady.c, plan))[1:])

    epidemic = solve_ivp(epidemic_rates, (0, end), x[1:], method="LSODA", rtol=1e-6, atol=1e-6)
    nodes = np.unique(np.append(np.arange(0, len(epidemic.t), 4), len(epidemic.t) - 1))
    t, (of_k, of_s, of_i) = epidemic.t[nodes], steady.marginal
    gap = np.log(x[0] / steady.k) * np.exp(-steady.decay_rates[0] * t)
    log_of_k = np.log(of_k) + steady.capital_elasticity * gap
    prices = np.repeat([of_s, of_i * steady.i], economy.regions)
    rows = (np.log(steady.k) + gap, *epidemic.y[:, nodes], log_of_k, *prices, steady.value)
    return Curve(t, np.array(np.broadcast_arrays(*rows)))
