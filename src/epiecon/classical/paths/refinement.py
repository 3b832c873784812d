"""From rival guesses to the best path of each state, on meshes that are refined until it is known."""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch

from epiecon.classical.paths.descent import Effort, Outcome, descend
from epiecon.classical.paths.needs import jolts
from epiecon.classical.paths.pauses import unpaused
from epiecon.classical.paths.plans import Plans, Rows, midpoints
from epiecon.classical.paths.starts import INTERVALS
from epiecon.classical.paths.system import System
from epiecon.model.hamiltonian import Outlook
from epiecon.model.tolerance import Yardstick
from epiecon.numerics.arrays import Floats

COLD, WARM = Effort(1e-3, 1e-5, 1.0, 60), Effort(1e-4, 1e-6, 1e-2, 40)
FINE = Effort(1e-6, 1e-9, 1e-4, 50)
MAX_INTERVALS = 2000
ALIKE = 0.02
"""Paths whose means differ by less than this are taken for one."""
OUTBID = 6.0
"""A rival is given up when it trails by this multiple of the errors."""


@dataclass(frozen=True)
class Estimates(Rows):
    answers: Floats
    """The value and the controls at the start."""
    errors: Floats
    gradient: Floats
    floor: Floats
    """A value that the plan surely earns."""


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
    plans, outcome = descend(system, guesses, COLD, deadline)
    for _ in range(2):
        plans = unpaused(system, plans[_distinct(system, plans, outcome)])
        plans, outcome = descend(system, plans.remeshed(intervals), WARM, deadline)
    plans = plans[_distinct(system, plans, outcome)]
    coarse, rows, first = plans.remeshed(INTERVALS), np.arange(len(plans)), True
    found, fine = _unknown(system, len(plans)), {}
    while True:
        plans, outcome, new = _extrapolated(system, plans, deadline)
        new = _compared(new, found[rows])
        better = np.isfinite(new.answers[:, 0])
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
        plans = _lengthened(system, plans[going], found[rows], yardstick).remeshed(intervals, 0.15)
    return _winners(system, found, coarse, fine, count)


def _extrapolated(
    system: System, plans: Plans, deadline: float
) -> tuple[Plans, Outcome, Estimates]:
    """Solve on a mesh and on its halves. Errors are of second order, so a third of the change is left."""
    rough, first = descend(system, plans, FINE, deadline)
    plans, second = descend(system, rough.halved(), FINE, deadline)
    x, space = torch.from_numpy(plans.origin), system.space

    def gradient(price: Floats) -> Floats:
        slopes = np.zeros(plans.origin.shape)
        slopes[:, space.moving] = price[:, 0, : len(space.moving)]
        return slopes / space.stretch(x).numpy()

    value = second.utility + (second.utility - first.utility) / 3
    near, far = gradient(plans.price), gradient(rough.price)
    slopes, direct = near + (near - far) / 3, [_first_controls(system, p) for p in (plans, rough)]
    u, unsure = _controls(system, x, slopes, *direct)
    unsure = np.maximum(unsure, np.abs(u - _controls(system, x, near, *direct)[0]))
    # A kink in the equations leaves an error that does not fall evenly, and can hide from halving.
    h, prices = (
        np.diff(plans.t)[:, :, None],
        plans.price * np.exp(-system.rate * plans.t)[:, :, None],
    )
    jolt = jolts(np.diff(prices, axis=1) / h, h).sum(2)[:, :-2].max(1) / np.abs(prices).sum(2).max(
        1
    )
    jolted = slopes * (1 + np.nan_to_num(jolt).clip(max=0.1))[:, None]
    unsure = np.maximum(unsure, np.abs(u - _controls(system, x, jolted, *direct)[0]))
    # A descent that has not ended leaves the controls wrong by the root of what it could gain.
    unfinished = np.sqrt(np.maximum(second.doubt / second.worth - 1e-7, 0))[:, None]
    unsure += unfinished * np.where(system.ranged, system.spans, np.abs(u))
    off = np.abs(value - second.utility) + first.doubt + second.doubt + _tail(system, plans)
    value[~np.isfinite(value + off + u.sum(1))] = np.nan
    answers, errors = np.column_stack([value, u]), np.column_stack([off, unsure])
    floor = value - np.abs(second.utility - first.utility) / 3 - second.owed
    return plans, second, Estimates(answers, errors, slopes, floor)


def _first_controls(system: System, plans: Plans) -> Floats:
    """Carried back to the start from the first two intervals."""
    first, second = midpoints(plans.t)[:, :2].T[:, :, None]
    v = plans.v[:, 0] - first * (plans.v[:, 1] - plans.v[:, 0]) / (second - first)
    v = np.where(v > system.v_low, v, np.minimum(plans.v[:, 0], 1e-9)).clip(max=system.v_high)
    return system.controls(torch.from_numpy(plans.origin), v).numpy()


@torch.no_grad()
def _controls(
    system: System, x: torch.Tensor, gradient: Floats, direct: Floats, rougher: Floats
) -> tuple[Floats, Floats]:
    """Those that maximise the Hamiltonian, unless it is flat and only the path can tell."""
    choice, equations = system.hamiltonian, system.equations
    outlook = Outlook(x.new_zeros(len(x)), torch.from_numpy(np.nan_to_num(gradient)))
    taken = torch.from_numpy(direct)
    best = choice.best(x, outlook, taken)
    terms = torch.column_stack(
        [
            equations.payoff(x, best) - equations.payoff(x, taken),
            (equations.drift(x, best) - equations.drift(x, taken)) * outlook.gradient,
        ]
    )
    flat = (terms.sum(1) <= 0.02 * terms.abs().sum(1)).numpy()[:, None]
    apart = np.abs(system.shares(x, best) - system.shares(x, taken))
    apart = apart > 0.05 * np.maximum(np.abs(system.shares(x, taken)), 1)
    tied = apart & flat
    return np.where(tied, direct, best.numpy()), tied * np.abs(direct - rougher)


def _compared(new: Estimates, old: Estimates) -> Estimates:
    """Two extrapolations that agree are better than either says, and two that differ are worse."""
    gap = np.abs(new.answers - old.answers)
    errors = np.maximum(np.clip(gap, new.errors / 4, new.errors), gap / 4)
    return replace(new, errors=np.where(np.isfinite(gap), errors, new.errors))


def _undecided(
    found: Estimates, owner: np.ndarray, count: int, yardstick: Yardstick | None
) -> np.ndarray:
    """A first estimate of an error may be lucky, so it comes with no yardstick and ends nothing."""
    value, error = found.answers[:, 0], found.errors[:, 0]
    surely = np.full(count, -np.inf)
    np.fmax.at(surely, owner, value - OUTBID * error)
    hopeful = value + OUTBID * error * (1 if yardstick else 5) >= surely[owner]
    if yardstick:
        hopeful &= ~yardstick.allows(found.errors, found.answers)
    return hopeful | np.isinf(surely[owner])


def _tail(system: System, plans: Plans) -> Floats:
    """What the states are still worth when a path with no horizon is about to be cut off."""
    if system.space.horizon:
        return np.zeros(len(plans))
    worth = np.exp(-system.rate * plans.t) * np.abs(plans.price).sum(2)
    return np.where(plans.t > 0.9 * plans.t[:, -1:], worth, 0).max(1)


def _lengthened(system: System, plans: Plans, found: Estimates, yardstick: Yardstick) -> Plans:
    errors = np.zeros_like(found.errors)
    errors[:, 0] = 4 * _tail(system, plans)
    short = ~yardstick.allows(errors, found.answers) & np.isfinite(found.answers[:, 0])
    if system.space.horizon or not short.any():
        return plans
    stretch = 1 + 0.6 * short[:, None] * (plans.t / plans.t[:, -1:]) ** 2
    return replace(plans, t=plans.t * stretch)


def _distinct(system: System, plans: Plans, outcome: Outcome) -> np.ndarray:
    """The best of each group of like plans."""
    marks, kept = signatures(system, plans), []
    seen: dict[int, list[int]] = {}
    for row in np.argsort(
        -np.nan_to_num(outcome.utility - outcome.owed, nan=-np.inf), kind="stable"
    ):
        rivals = seen.setdefault(plans.owner[row], [])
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
    shape = count, 1 + len(system.unit)
    return Estimates(
        np.full(shape, np.nan),
        np.full(shape, np.inf),
        np.zeros((count, system.space.size)),
        np.full(count, -np.inf),
    )


def _winners(
    system: System, found: Estimates, plans: Plans, fine: dict[int, Plans], count: int
) -> Optima:
    rows = np.flatnonzero(np.isfinite(found.answers[:, 0]))
    # Of two plans that are worth the same, the more certain one wins.
    rank = found.floor[rows] - np.minimum(found.errors[rows, 0], 1e-5 * np.abs(found.floor[rows]))
    rows = rows[np.argsort(rank, kind="stable")]
    chosen, best = np.full(count, -1), _unknown(system, count)
    chosen[plans.owner[rows]] = np.arange(len(rows))  # the last to be written is the best
    solved = np.flatnonzero(chosen >= 0)
    best[solved] = found[rows[chosen[solved]]]
    finest = {int(owner): fine[rows[chosen[owner]]] for owner in solved}
    return Optima(best, plans[rows], found.answers[rows, 0], chosen, finest)
