"""The equilibrium path of a scenario on one grid of wealth and time.

Value is solved backward and the distribution forward, until the aggregates that households
expect are those that they bring about.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_banded

from epiecon.households.grid.generator import Resolvent
from epiecon.households.grid.timeline import Timeline
from epiecon.households.grid.upwind import best_policy
from epiecon.households.model import DAYS_PER_QUARTER, HouseholdEconomy
from epiecon.households.scenario import Scenario
from epiecon.households.snapshot import Policy, Setting, Snapshot, aggregates
from epiecon.households.statistics import headline
from epiecon.numerics.arrays import Floats
from epiecon.numerics.fixed_point import fixed_point
from epiecon.runs.errors import ConvergenceError

Decision = Callable[[int, Setting], tuple[Floats, Policy]]
"""The households' value and policy at a node of time, in the setting that they find there."""

CAPITAL, LABOUR, EXPOSURE, CLAIMANTS = range(4)
"""The columns of a table of aggregates, which has a row for each node of time."""

_ATTEMPTS = ((1.0, 24), (0.3, 40), (0.1, 80))
"""Damping and rounds. A race to be infected, as for capped support, makes full steps overshoot."""


@dataclass(frozen=True, repr=False)
class Transition:
    """A scenario on a grid, which ends in a stationary equilibrium."""

    scenario: Scenario
    stationary: Snapshot
    timeline: Timeline

    @cached_property
    def initial_mass(self) -> Floats:
        return self.scenario.initial_mass(self.stationary)

    @cached_property
    def economies(self) -> list[HouseholdEconomy]:
        economy = self.stationary.setting.economy
        return [self.scenario.economy_on(day, economy) for day in self.timeline.days]

    @cached_property
    def supported(self) -> np.ndarray:
        return self.scenario.supported(self.timeline.days)

    @cached_property
    def eligible(self) -> Floats:
        support = self.scenario.support
        return (
            support.eligibility(self.stationary) if support else np.zeros(self.initial_mass.shape)
        )

    def setting(self, n: int, expected: Floats) -> Setting:
        """What households face at node n, given that node's aggregates."""
        capital, labour, exposure, _ = expected.tolist()
        economy, support = self.economies[n], self.scenario.support
        prices = economy.prices(economy.interest_rate(capital, labour), exposure)
        paid = 0.0
        if support and self.supported[n]:
            paid = support.paid(expected[CLAIMANTS]) * self.eligible
        end = self.stationary.setting
        return Setting(economy, end.wealth, prices, paid, end.levelled, end.stretch)

    def supply(self, n: int, mass: Floats) -> Floats:
        claimants = float(np.vdot(self.eligible, mass)) if self.supported[n] else 0.0
        totals = aggregates(self.economies[n], self.stationary.setting.wealth, mass)
        return np.maximum([*totals, claimants], 0)

    @cached_property
    def floors(self) -> Floats:
        """Added before logarithms are taken, since exposure and claims may fall to nothing."""
        return np.array([0, 0, 1e-6 * self.supply(0, self.initial_mass)[EXPOSURE], 1e-3])


@dataclass(frozen=True, repr=False)
class Path:
    transition: Transition
    expected: Floats
    """The aggregates on which households acted."""
    supplied: Floats
    masses: Floats
    decide: Decision

    def snapshot(self, n: int) -> Snapshot:
        setting = self.transition.setting(n, self.expected[n])
        return Snapshot(setting, *self.decide(n, setting), self.masses[n])

    def on_day(self, day: float, measure: Callable[[Snapshot], Any]) -> Any:
        """A measure of the snapshots, interpolated in time."""
        nodes, weights = self.transition.timeline.around(day)
        return sum(w * measure(self.snapshot(n)) for n, w in zip(nodes, weights, strict=True))

    @cached_property
    def table(self) -> pd.DataFrame:
        """The aggregates at each node of time."""
        rows = []
        for snapshot in map(self.snapshot, range(len(self.masses))):
            spent, paid = snapshot.total_spending, snapshot.mean(snapshot.setting.transfer)
            rows.append(headline(snapshot) | {"health_spending": spent, "fiscal_spending": paid})
        return pd.DataFrame(rows, pd.Index(self.transition.timeline.days, name="day"))


def solve_backward(transition: Transition, expected: Floats) -> Decision:
    """The HJB equation in time: at each node, one Newton step from the extrapolated value."""
    timeline, rate = transition.timeline, transition.stationary.setting.economy.discount_rate
    last, offset = len(timeline.days) - 1, transition.stationary.setting.offset
    values = np.empty((last + 1, *transition.initial_mass.shape))
    values[last] = transition.stationary.value
    for n in reversed(range(last)):
        stencil, later = timeline.backward[n], values[n + 1]
        if stencil is None:
            values[n] = later @ transition.scenario.jump(timeline.days[n]).T
            continue
        trend = later - values[min(n + 2, last)]
        guess = later + stencil.ratio * trend
        setting = transition.setting(n, expected[n])
        policy, hamiltonian = best_policy(setting, guess)
        residual = (
            hamiltonian
            + offset
            - rate * guess
            + (stencil.before - stencil.now * stencil.ratio) * trend
        )
        values[n] = guess + Resolvent(setting, policy, rate + stencil.now).backward(residual)
    return lambda n, setting: (values[n], best_policy(setting, values[n])[0])


def solve_forward(transition: Transition, expected: Floats, decide: Decision) -> Path:
    """The distribution in time, under any decisions.

    Infection compounds within days, so each node's expected exposure is first corrected by the
    last node's surprise. In equilibrium there is none.
    """
    timeline, floor = transition.timeline, transition.floors[EXPOSURE]
    masses = np.empty((len(timeline.days), *transition.initial_mass.shape))
    acted_on, supplied = expected.copy(), np.empty_like(expected)
    surprise = 1.0
    for n, stencil in enumerate(timeline.forward):
        if stencil is None:
            jump = transition.scenario.jump(timeline.days[n])
            masses[n] = masses[n - 1] @ jump if n else transition.initial_mass
        else:
            acted_on[n, EXPOSURE] = max((expected[n, EXPOSURE] + floor) * surprise - floor, 0)
            setting = transition.setting(n, acted_on[n])
            inflow = stencil.last * masses[n - 1] - stencil.before * masses[max(n - 2, 0)]
            masses[n] = Resolvent(setting, decide(n, setting)[1], stencil.now).forward(inflow)
        supplied[n] = transition.supply(n, masses[n])
        surprise = (supplied[n, EXPOSURE] + floor) / (expected[n, EXPOSURE] + floor)
    return Path(transition, acted_on, supplied, masses, decide)


def solve_path(
    transition: Transition,
    *near: Path,
    respond: Callable[[Transition, Floats], Decision] = solve_backward,
    tolerance: float = 1e-6,
) -> Path:
    """Expectations that come true to `tolerance` (relative).

    The search starts `near` a path on any grid, or continues from two on ever finer wealth grids.
    """
    floors, steady = transition.floors, _capital_step(transition)
    latest: list[Path] = []
    misses: list[float] = []

    def update(logs: Floats, damping: float) -> Floats:
        logs = logs.reshape(-1, 4)
        expected = (np.exp(logs) - floors).clip(min=0)
        latest.clear()
        latest.append(solve_forward(transition, expected, respond(transition, expected)))
        step = np.log(latest[0].supplied + floors) - logs
        misses.append(np.abs(step).max())
        if misses[-1] <= tolerance:
            # The markets decide when to stop, since a small step in capital can hide a large miss.
            return logs.ravel()
        step[:, CAPITAL] += steady(step[:, CAPITAL] - step[:, LABOUR])
        return (logs + damping * step).ravel()

    logs = _first_logs(transition, near).ravel()
    for damping, rounds in _ATTEMPTS:
        damped = partial(update, damping=damping)
        found = fixed_point(damped, logs, tolerance=0, max_iterations=rounds, reach=1.0)
        if found.converged:
            return latest[0]
        logs = found.value
    raise ConvergenceError(
        f"The transition did not converge in {len(misses)} rounds: expectations missed by "
        f"{min(misses):.1e}, tolerance {tolerance:.0e}. Raise transition.steps above "
        f"{len(transition.timeline.days) - 1}, or try a milder shock."
    )


def capital_stiffness(stationary: Snapshot) -> float:
    """κ in k'' = ρ k' + κ k, the motion of capital near the steady state of one household."""
    economy, r = stationary.setting.economy, stationary.setting.prices.r
    fall_in_r = (1 - economy.capital_share) * (r + economy.depreciation) / stationary.supply.capital
    return stationary.mean(stationary.policy.consumption) * fall_in_r / economy.risk_aversion


def _capital_step(transition: Transition) -> Callable[[Floats], Floats]:
    """How saving would answer a step in expected capital per worker, once that answer is expected.

    Over decades the answer is many times the step, and plain iteration diverges. That of a
    representative household is close enough to give a Newton step.
    """
    rate = transition.stationary.setting.economy.discount_rate
    stiffness = capital_stiffness(transition.stationary)
    days, node = np.unique(transition.timeline.days, return_inverse=True)
    steps = np.diff(days) / DAYS_PER_QUARTER
    # k = 0 at the start, and k' = 0 at the end, where consumption is stationary again.
    widths = (steps + np.append(steps[1:], 0)) / 2
    down, up = (1 / widths + rate) / steps, np.append(1 / steps[1:], 0) / widths
    band = np.array([np.roll(-up, 1), down + up + stiffness, np.roll(-down, -1)])

    def answer(step: Floats) -> Floats:
        forcing = np.empty(len(days))
        forcing[node] = -stiffness * step
        return np.append(0, solve_banded((1, 1), band, forcing[1:], check_finite=False))[node]

    return answer


def _first_logs(transition: Transition, near: tuple[Path, ...]) -> Floats:
    new, floors = transition.timeline, transition.floors
    if not near:
        mass = transition.stationary.mass
        return np.log([transition.supply(n, mass) + floors for n in range(len(new.days))])

    def carried_over(path: Path) -> Floats:
        old, logs = path.transition.timeline, np.log(path.supplied + floors)
        logs[:, CAPITAL] += np.log(transition.stationary.supply.capital) - logs[0, CAPITAL]
        clocks = new.days + new.spell, old.days + old.spell
        return np.column_stack([np.interp(*clocks, column) for column in logs.T])

    latest = carried_over(near[-1])
    return latest if len(near) == 1 else 1.5 * latest - 0.5 * carried_over(near[-2])
