"""The optimal path from any state, by Pontryagin's conditions. No network is involved."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.special import inv_boxcox

from epiecon.numerics import collocation
from epiecon.numerics.arrays import Floats
from epiecon.numerics.collocation import BoundaryProblem, Curve, NewtonFailure
from epiecon.planner.model import MIN_I, Control, Planner, State, require_possible
from epiecon.planner.paths import path_table
from epiecon.planner.steady_state import SteadyState, attractors, case_cost
from epiecon.runs.errors import ConvergenceError

ROUGH_TOLERANCE = 1e-3


@dataclass(frozen=True)
class SaddlePath:
    """The variables are log k, s, log i, log V_k, V_s, V_log i and V."""

    model: Planner
    steady: SteadyState
    problem: BoundaryProblem
    curve: Curve

    @property
    def value(self) -> float:
        return float(self.curve.y[-1, 0])

    def table(self, t: Floats | None = None) -> pd.DataFrame:
        """The path at the given quarters, as far as it reaches; by default at its nodes."""
        if t is not None:
            t = t[t <= self.curve.t[-1]]
        t, y = self.curve if t is None else (t, self.problem.spline(self.curve)(t))
        state, marginal, value = unpack(y)
        c, h = self.model.best_controls(state, marginal)
        return path_table(t, state, value, Control(c, h))

    def consumption_share(self, loss: float) -> float:
        """The cut in consumption, at every date of this path, that would cost so much value."""
        t = np.union1d(self.curve.t, np.linspace(0, self.curve.t[-1], 400))
        model, path = self.model, self.table(t)
        rate, flow = model.discount(path.i), model.marginal_utility(path.c) * path.c
        weighted = flow * np.exp(-cumulative_trapezoid(rate, t, initial=0))
        share = loss / (np.trapezoid(weighted, t) + (weighted / rate).iloc[-1])
        return float(1 - inv_boxcox(-share, 1 - model.risk_aversion))


def saddle_path(
    model: Planner, k: float, s: float, i: float, tolerance: float = 1e-6
) -> SaddlePath:
    """The best of the paths that lead from the state to a steady state.

    A smaller tolerance gives both a finer mesh and a longer horizon.
    """
    require_possible(k, s, i)
    if i < 2 * MIN_I:
        model, i = model.without_spread(), MIN_I
    start = np.array([np.log(k), s, np.log(i)])
    paths, failure = [], None
    for steady in attractors(model):
        for first_h in (steady.h, None):
            try:
                paths.append(_path_to(model, steady, start, tolerance, first_h))
                break
            except NewtonFailure as error:
                failure = error
    if not paths:
        raise ConvergenceError(
            f"No saddle path was found from k={k:.6g}, s={s:.6g}, i={i:.6g}: {failure}. "
            "Try a start nearer the steady state."
        )
    return max(paths, key=lambda path: path.value)


@lru_cache(maxsize=1024)
def steady_state(model: Planner) -> SteadyState:
    """The planner's long run. Among several, the one that is best reached from between them."""
    candidates = attractors(model)
    if len(candidates) == 1:
        return candidates[0]
    return saddle_path(model, *np.mean([steady.levels for steady in candidates], axis=0)).steady


def horizon(model: Planner, steady: SteadyState, digits: float) -> float:
    """Quarters after which the linearised steady state gives the value to so many digits."""
    return digits * np.log(10) / (model.discount(0.0) + 2 * steady.decay_rates[0])


def unpack(y: Floats) -> tuple[State, State, Floats]:
    return State(np.exp(y[0]), y[1], y[2]), State(np.exp(y[3]), y[4], y[5]), y[6]


def _path_to(
    model: Planner, steady: SteadyState, start: Floats, tolerance: float, first_h: float | None
) -> SaddlePath:
    """Begin with health spending fixed, and free it by degrees.

    With None, spending begins at a prohibitive price instead. That is slower, but each stage is
    then a control problem of its own, which helps where waves are barely damped.
    """
    case = case_cost(model, steady.k, steady.c)
    problem = BoundaryProblem(
        partial(_rates, model, first_h, 1.0),
        start,
        partial(_off_manifold, steady),
        scale=np.array([1, 0.1, 1, 1, case, 0.1 * case, steady.marginal[0] * steady.k]),
        pulses=(1,),
        discount=model.discount(0.0),
    )
    end = horizon(model, steady, 3 - np.log10(tolerance))
    guess = _first_guess(model, replace(steady, h=first_h or 0.0), start, end)

    def partly_free(freedom: float) -> BoundaryProblem:
        return replace(problem, rates=partial(_rates, model, first_h, freedom))

    curve = collocation.by_degrees(partly_free, guess, ROUGH_TOLERANCE, min_stride=1e-4)
    return SaddlePath(model, steady, problem, collocation.solve(problem, curve, tolerance))


def _rates(model: Planner, first_h: float | None, freedom: float, _: Floats, y: Floats) -> Floats:
    state, marginal, value = unpack(y)
    if first_h is None:
        worth = State(marginal.k, freedom * marginal.s, freedom * marginal.log_i)
        control = model.best_controls(state, worth)
    else:
        c, best_h = model.best_controls(state, marginal)
        control = Control(c, first_h + freedom * (best_h - first_h))
    drift = model.drift(state, control)
    prices = model.costate_drift(state, control, marginal, value)
    return np.array(
        [
            *(drift.k / state.k, drift.s, drift.log_i),
            *(prices.k / marginal.k, prices.s, prices.log_i),
            model.discount(state.i) * value - model.payoff(state, control),
        ]
    )


def _off_manifold(steady: SteadyState, y: Floats) -> Floats:
    state, marginal, value = unpack(y)
    gap = np.array([state.k, state.s, state.i]) - steady.levels[:, None]
    of_k, of_s, of_i, level = (
        np.append(steady.marginal, steady.value)[:, None] + steady.manifold @ gap
    )
    return np.array(
        [marginal.k - of_k, marginal.s - of_s, marginal.log_i - of_i * state.i, value - level]
    )


@np.errstate(invalid="ignore")
def _first_guess(model: Planner, steady: SteadyState, start: Floats, end: float) -> Curve:
    """The epidemic at constant health spending, with capital closing its gap at the local rate."""
    control = Control(steady.c, steady.h)
    epidemic = solve_ivp(
        lambda _, y: model.drift(State(steady.k, y[0], min(y[1], -1e-9)), control)[1:],
        (0, end),
        start[1:],
        method="LSODA",
        rtol=1e-6,
        atol=1e-6,
    )
    nodes = np.unique(np.append(np.arange(0, len(epidemic.t), 3), len(epidemic.t) - 1))
    t, (s, log_i) = epidemic.t[nodes], epidemic.y[:, nodes]
    gap = (start[0] - np.log(steady.k)) * np.exp(-steady.decay_rates[0] * t)
    of_k, of_s, of_i = steady.marginal
    log_of_k = np.log(of_k) + steady.capital_elasticity * gap
    rows = (np.log(steady.k) + gap, s, log_i, log_of_k, of_s, of_i * steady.i, steady.value)
    return Curve(t, np.array(np.broadcast_arrays(*rows)))
