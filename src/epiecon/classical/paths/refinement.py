"""From rival guesses to the best path of each state, on meshes refined until it is known."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epiecon.classical.paths.descent import Effort, Outcome, descend
from epiecon.classical.paths.estimates import Estimates, compared, extrapolated
from epiecon.classical.paths.pauses import unpaused
from epiecon.classical.paths.plans import Plans, midpoints
from epiecon.classical.paths.starts import INTERVALS
from epiecon.classical.paths.system import System
from epiecon.classical.paths.tails import lengthened
from epiecon.model.tolerance import Yardstick
from epiecon.numerics.arrays import Floats

COLD, WARM = Effort(1e-3, 1e-5, 1.0, 60), Effort(1e-4, 1e-6, 1e-2, 40)
MAX_INTERVALS = 2000
ALIKE = 0.02
"""Paths whose means differ by less than this are taken for one."""
OUTBID = 3.0
"""A rival is given up when it trails by this multiple of the errors."""


class Optima(NamedTuple):
    best: Estimates
    """For each state; NaN where no guess led to a feasible path."""
    plans: Plans
    """Every local optimum that was found, on a coarse mesh."""
    values: Floats
    chosen: np.ndarray
    """The number of each state's best plan; -1 if it has none."""
    fine: dict[int, Plans]
    """Each state's best plan on its finest mesh."""

    @property
    def winning(self) -> np.ndarray:
        return np.isin(np.arange(len(self.plans)), self.chosen)

    @property
    def lag(self) -> Floats:
        """How far each plan is behind its state's best."""
        return self.best.answers[self.plans.owner, 0] - self.values

    def amended(self, states: np.ndarray, other: "Optima", yardstick: Yardstick) -> "Optima":
        """With a second attempt at some states, where it is better or more certain."""
        old, new = self.best[states], other.best
        doubts = [
            (yardstick.relative(e.errors, e.answers) / yardstick.limits).max(1) for e in (old, new)
        ]
        lead, margin = new.answers[:, 0] - old.answers[:, 0], new.errors[:, 0] + old.errors[:, 0]
        taken = np.where(np.abs(lead) > margin, lead > 0, ~(doubts[0] <= doubts[1])) & (
            other.chosen >= 0
        )
        best, chosen = self.best[np.arange(len(self.best))], self.chosen.copy()
        best[states[taken]], chosen[states[taken]] = (
            new[taken],
            len(self.plans) + other.chosen[taken],
        )
        plans = Plans.joined([self.plans, replace(other.plans, owner=states[other.plans.owner])])
        fine = self.fine | {int(states[k]): other.fine[int(k)] for k in np.flatnonzero(taken)}
        return Optima(best, plans, np.append(self.values, other.values), chosen, fine)


@np.errstate(all="ignore")
def refine(
    system: System,
    guesses: Plans,
    yardstick: Yardstick | None,
    deadline: float = np.inf,
    intervals: int = INTERVALS,
) -> Optima:
    """`yardstick` says how small the errors must be. Without one, the first estimate is kept."""
    count = int(guesses.owner.max()) + 1
    tail = min(yardstick.limits[0] / 2, 1e-5) if yardstick else 1e-5
    plans, outcome = descend(system, guesses, COLD, deadline)
    for patient in (True, False):
        if time.perf_counter() > deadline:
            break
        plans = unpaused(system, plans[_distinct(system, plans, outcome, patient)])
        plans, outcome = descend(
            system, lengthened(system, plans, tail).remeshed(intervals), WARM, deadline
        )
    plans = plans[_distinct(system, plans, outcome)]
    coarse, rows, first = plans.remeshed(INTERVALS), np.arange(len(plans)), True
    found, fine = _unknown(system, len(plans)), dict[int, Plans]()
    while True:
        plans, outcome, new = extrapolated(system, plans, deadline)
        new = compared(new, found[rows])
        better = np.isfinite(new.answers[:, 0])
        # A rough estimate that a finer mesh cannot repeat was an artefact of its own.
        found.answers[rows[~better & ~(found.errors[rows, 0] < 1e-3 * outcome.worth)]] = np.nan
        found[rows[better]] = new[better]
        coarse[rows[better]] = plans.remeshed(INTERVALS)[better]
        fine |= {rows[k]: plans[k : k + 1] for k in np.flatnonzero(better)}
        # Rivals that run together on a finer mesh are one optimum.
        twins = np.setdiff1d(np.flatnonzero(better), _distinct(system, plans, outcome))
        found.answers[rows[twins]] = np.nan
        if yardstick is None or time.perf_counter() > deadline:
            break
        going = _undecided(found, coarse.owner, count, None if first else yardstick)[rows]
        going &= (better & (outcome.doubt < 2e-6 * outcome.worth)) | (intervals < 2 * INTERVALS)
        going[twins] = False
        if not going.any() or 4 * intervals > MAX_INTERVALS:
            break
        rows, intervals, first = rows[going], 2 * intervals, False
        plans = lengthened(system, plans[going], tail).remeshed(intervals, 0.15)
    return _winners(system, found, coarse, fine, count)


def _undecided(
    found: Estimates, owner: np.ndarray, count: int, yardstick: Yardstick | None
) -> np.ndarray:
    """A first estimate of an error may be lucky, so it comes with no yardstick and ends nothing."""
    value, error = found.answers[:, 0], found.errors[:, 0]
    surely = np.full(count, -np.inf)
    np.fmax.at(surely, owner, value - OUTBID * error)
    hopeful = value + OUTBID * error * (1 if yardstick else 3) >= surely[owner]
    if yardstick:
        hopeful &= ~yardstick.allows(found.errors, found.answers)
    return hopeful | np.isinf(surely[owner])


def _distinct(system: System, plans: Plans, outcome: Outcome, patient: bool = False) -> np.ndarray:
    """The best of each group of like plans. One that is not feasible stays only if none is, or
    if `patient`.
    """
    marks, kept = signatures(system, plans), []
    seen: dict[int, list[int]] = {}
    for row in np.argsort(
        -np.nan_to_num(outcome.utility - outcome.owed, nan=-np.inf), kind="stable"
    ):
        rivals = seen.setdefault(plans.owner[row], [])
        if (
            rivals
            and np.isinf(outcome.utility[row])
            and np.isfinite(outcome.utility[rivals[0]])
            and not patient
        ):
            continue
        if not rivals or np.abs(marks[rivals] - marks[row]).max(1).min() > ALIKE:
            rivals.append(row)
            kept.append(row)
    return np.sort(kept)


def signatures(system: System, plans: Plans) -> Floats:
    """Means of a path over a short, a middling and a long time."""
    y = np.dstack([np.tanh(midpoints(plans.z) / 3) * 3, np.arcsinh(plans.v)])
    rates = np.geomspace(system.pace, system.fastest, 3)
    weights = np.diff(-np.exp(-rates[:, None, None] * plans.t), axis=2)
    means = np.einsum("rbk,bki->bri", weights / weights.sum(2, keepdims=True), y)
    return np.nan_to_num(means.reshape(len(plans), -1))


def _unknown(system: System, count: int) -> Estimates:
    shape, gradient = (count, 1 + len(system.unit)), np.zeros((count, system.space.size))
    return Estimates(np.full(shape, np.nan), np.full(shape, np.inf), gradient)


def _winners(
    system: System, found: Estimates, plans: Plans, fine: dict[int, Plans], count: int
) -> Optima:
    rows = np.flatnonzero(np.isfinite(found.answers[:, 0]))
    rows = rows[np.argsort(found.floor[rows], kind="stable")]
    chosen, best = np.full(count, -1), _unknown(system, count)
    chosen[plans.owner[rows]] = np.arange(len(rows))  # the last to be written is the best
    solved = np.flatnonzero(chosen >= 0)
    best[solved] = found[rows[chosen[solved]]]
    # A rival that stayed too uncertain to win may still be the better plan.
    likely = found.answers[rows, 0] - found.errors[rows, 0] - best.answers[plans.owner[rows], 0]
    np.fmax.at(best.errors[:, 0], plans.owner[rows], likely)
    finest = {int(owner): fine[rows[chosen[owner]]] for owner in solved}
    return Optima(best, plans[rows], found.answers[rows, 0], chosen, finest)
