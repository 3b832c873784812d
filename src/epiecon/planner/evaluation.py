"""The value of a given health policy, with consumption chosen optimally around it.

Simulation and a Ramsey problem take turns: one finds the epidemic under a plan for consumption,
the other the best plan in that epidemic. The planner takes the path of health spending as given.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.integrate import LSODA
from scipy.interpolate import CubicSpline

from epiecon.classical.saddle.solver import saddles
from epiecon.model.layout import Variables
from epiecon.numerics import collocation
from epiecon.numerics.arrays import Array, Floats
from epiecon.numerics.collocation import BoundaryProblem, Curve, NewtonFailure
from epiecon.planner.sirs import SIRS
from epiecon.runs.errors import ConvergenceError, InputError

HealthPolicy = Callable[[Floats, Floats, Floats], Array]
"""Health spending from arrays of k, s and i."""

Plan = Callable[[Floats], Floats]
"""Rows of log k, log V_k and V at the given times."""

DISCOUNTED_AWAY = 9.0
"""The horizon, in units of 1/ρ."""
TOLERANCES = (1e-6, 1e-8, 1e-9, 5e-10, 3e-10, 2e-10)
"""Of the successive simulations."""
MAX_STEPS = 20_000
RAMP_WIDTH = 1e-5


@dataclass(frozen=True)
class Evaluation:
    value: float
    """The utility earned in the last simulation."""
    error: float
    """Its distance from the Ramsey problem's value after the simulation before."""
    path: pd.DataFrame


def evaluate(model: SIRS, policy: HealthPolicy, k: float, s: float, i: float) -> Evaluation:
    start, plan = (k, s, np.log(max(i, 1e-300))), resting_plan(model)
    if i == 0:
        model = model.without_spread()
    end = np.array([DISCOUNTED_AWAY / model.patience])
    for tolerance in TOLERANCES:
        expected = plan(0 * end)[2, 0]
        course = simulate(model, policy, plan, start, end[0], tolerance)
        plan = _best_plan(model, course, plan)
        *_, utility, discounting = course(end[0])
        value = utility + np.exp(-discounting) * plan(end)[2, 0]
        if tolerance < TOLERANCES[0] and abs(value - expected) < 5e-8 * abs(value):
            break
    t = model.path_dates(None)
    (k, s, log_i), (_, log_of_k, level) = course(t).T[:3], plan(t)
    c, h = np.exp(-log_of_k / model.risk_aversion), course(t, 1)[:, 3].clip(min=0)
    path = pd.DataFrame(
        {"t": t, "k": k, "s": s, "i": np.exp(log_i), "value": level, "c": c, "h": h}
    )
    return Evaluation(value, abs(value - expected), model.describe_path(path))


def ramped(policy: Callable[..., Array], k: float, s: float, i: float) -> float:
    """The policy, with each jump made a steep ramp.

    A rule such as "spend if i > 5%" holds the economy on its threshold, where it would switch
    infinitely often. On the ramp it spends the average instead.
    """

    def at(share: float) -> float:
        shift = RAMP_WIDTH * (share - 0.5)
        return float(policy(k * (1 + shift / 3), s * (1 - shift / 2), i * (1 + shift)))

    first, last, low, high = at(0), at(1), 0.0, 1.0
    if not abs(last - first) > 100 * RAMP_WIDTH * max(first, last):
        return (first + last) / 2
    for _ in range(36):
        middle = (low + high) / 2
        h = at(middle)
        low, high = (middle, high) if abs(h - first) < abs(h - last) else (low, middle)
    return low * first + (1 - low) * last


def resting_plan(model: SIRS) -> Plan:
    steady = saddles(model).long_run
    rest = np.array([np.log(steady.x[0]), np.log(steady.prices[0]), steady.value])
    return lambda t: np.multiply.outer(rest, np.ones_like(t))


def simulate(
    model: SIRS,
    policy: HealthPolicy,
    plan: Plan,
    start: tuple[float, float, float],
    quarters: float,
    tolerance: float = 1e-6,
) -> CubicSpline:
    """k, s and log i; then health spending, utility and discounting so far."""
    steady = saddles(model).long_run

    def rates(t: Floats, y: Floats) -> Floats:
        # A long trial step from a lull into a wave must be rejected, and not give NaN.
        log_i, (log_k, log_of_k, _) = y[:, 2].clip(-690, -1e-9), plan(t)
        state = Variables(k=y[:, 0], s=y[:, 1].clip(0, 1), i=np.exp(log_i))
        # Left to itself, capital would run away from the plan.
        log_of_k = log_of_k + steady.elasticities[0] * (np.log(state.k) - log_k)
        c, h = np.exp(-log_of_k / model.risk_aversion), _spending(model, policy, state)
        control = Variables(c=c, h=h)
        earned, (k, s, i) = model.payoff(state, control), model.drift(state, control).values()
        return np.column_stack(
            [k, s, i / state.i, h, earned * np.exp(-y[:, -1]), model.discount(state)]
        )

    scale = np.array([steady.x[0], 1, 10, steady.x[0], steady.prices[0] * steady.x[0], 1])
    solver = LSODA(
        lambda t, y: rates(np.array([t]), y[None])[0],
        0,
        [*start, 0, 0, 0],
        quarters,
        max_step=0.1 / model.patience,
        rtol=tolerance,
        atol=tolerance * scale,
    )
    t, y = [solver.t], [solver.y]
    for _ in range(MAX_STEPS):
        with np.errstate(all="ignore"):
            solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            cause = "The policy may cost more than the economy can bear."
            break
        if solver.t > t[-1]:
            t.append(solver.t)
            y.append(solver.y)
        if solver.status == "finished":
            return CubicSpline(t, y)
    else:
        cause = "The policy changes too often to be followed: smooth it."
    k, s, log_i = y[-1][:3]
    raise ConvergenceError(
        f"The simulation stopped in quarter {t[-1]:.4g}, at k = {k:.4g}, s = {s:.4g}, "
        f"i = {np.exp(log_i):.4g}. {cause}"
    )


def _spending(model: SIRS, policy: HealthPolicy, state: Variables) -> Floats:
    k, s, i = state.k, state.s, state.i
    usable = model.feasible(state) & (k > 0)  # a trial step may stray
    h = np.broadcast_to(np.asarray(policy(k, s, i), dtype=float), k.shape)
    for row in np.flatnonzero(usable & ~((h >= 0) & (h < np.inf))):
        raise InputError(
            f"The policy gave h = {h[row]} at k = {k[row]:.6g}, s = {s[row]:.6g}, "
            f"i = {i[row]:.6g}. Health spending must be a number, zero or more."
        )
    return h


def _best_plan(model: SIRS, course: CubicSpline, guess: Plan) -> Plan:
    def situation(t: Floats, y: Floats) -> tuple[Variables, Variables]:
        # The rate of total spending is right on average even where the policy jumps.
        (_, s, log_i), h = course(t).T[:3], course(t, 1)[:, 3]
        state = Variables(k=np.exp(y[0]), s=s, i=np.exp(log_i))
        return state, Variables(c=np.exp(-y[1] / model.risk_aversion), h=h)

    def rates(t: Floats, y: Floats) -> Floats:
        state, control = situation(t, y)
        with np.errstate(invalid="ignore"):
            growth = model.drift(state, control)["k"] / state.k
            price = model.costate_drift(state, control, Variables(k=1.0, s=0.0, i=0.0), 0.0)["k"]
        return np.array(
            [growth, price, model.discount(state) * y[2] - model.payoff(state, control)]
        )

    def at_rest(y: Floats) -> Floats:
        return rates(np.full(y.shape[1], course.x[-1]), y)[[0, 2]]

    steady, t = saddles(model).long_run, course.x
    scale = np.array([1, 1, steady.prices[0] * steady.x[0]])
    problem = BoundaryProblem(rates, np.log(course(0.0)[:1]), at_rest, scale)
    try:
        return problem.spline(collocation.newton(problem, Curve(t, guess(t)), 1e-10))
    except NewtonFailure as error:
        raise ConvergenceError(
            f"No best path of consumption was found under this policy: {error}. "
            "It may spend more than the economy can bear."
        ) from None
