"""The nearest optimum of each plan on its mesh, by a primal-dual interior-point method.

Barriers keep controls within their bounds and states within their limits, so a corner, a
bang-bang control and a limit that must be foreseen need no special treatment.
"""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epiecon.classical.paths import riccati
from epiecon.classical.paths.barriers import Barriers
from epiecon.classical.paths.needs import needs
from epiecon.classical.paths.plans import Plans, Rows, midpoints
from epiecon.classical.paths.system import System
from epiecon.classical.paths.transcription import Slopes, Transcription, last_prices
from epiecon.numerics.arrays import Floats

MAX_HALVINGS, CORRECTIONS, MAX_FAILURES, PATIENCE = 7, 2, 5, 8
FEASIBLE, TRIFLE = 1e-4, 2e-7
"""The discounted defects that a plan may keep, and a gain that is not worth waiting for."""
REVISED = 1e-4
"""While a step promises more than this, the value of the last state follows the path's prices."""
WILD = 0.3
"""The largest defect that a step may leave, however little it weighs."""
CELLS_AT_ONCE = 3_000_000


@dataclass(frozen=True)
class Effort:
    first_barrier: float
    last_barrier: float
    damping: float
    steps: int


@dataclass(frozen=True)
class Outcome(Rows):
    utility: Floats
    """Minus infinity for a plan that is not feasible."""
    doubt: Floats
    """What further steps, and mending the defects, could change it by."""
    owed: Floats
    """The part of that which is due to the defects."""
    worth: Floats
    """How much it depends on the path."""


@dataclass(frozen=True)
class Iterate(Rows):
    z: Floats
    v: Floats
    utility: Floats
    cost: Floats
    defect: Floats


class Direction(NamedTuple):
    factors: riccati.Factors
    plain: Floats
    fines: Floats
    """On each defect."""
    weights: Floats
    """Of the barriers."""
    gain: Floats
    """What the whole step promises."""


@np.errstate(all="ignore")
def descend(
    system: System, plans: Plans, effort: Effort, deadline: float = np.inf
) -> tuple[Plans, Outcome]:
    size = system.n + plans.v.shape[2]
    chunk = max(CELLS_AT_ONCE // (plans.intervals * size**2), 1)
    found = [
        Descent(system, plans[first : first + chunk], effort).run(deadline)
        for first in range(0, len(plans), chunk)
    ]
    return Plans.joined([part[0] for part in found]), Outcome.joined([part[1] for part in found])


class Descent:
    def __init__(self, system: System, plans: Plans, effort: Effort) -> None:
        self.system, self.plans, self.effort = system, plans, effort
        self.problem, self.barriers = (
            Transcription.of(system, plans),
            Barriers(system, plans.intervals),
        )
        z, v = self.barriers.inside(plans.z, plans.v, effort.first_barrier)
        self._measure_worth(z, v)
        self.now = Iterate(z, v, *self.problem.evaluate(system, z, v))
        self.scale = -(self.problem.discount / self.problem.worth[:, None])[:, :, None]
        self.price = plans.price * self.scale
        self.barrier = np.full(len(plans), effort.first_barrier)
        self.damping, self.shift = np.full(len(plans), effort.damping), np.zeros(v.shape[:2])
        self.dual = self._weights(np.arange(len(plans))) / self.barriers.slack(z, v)
        self.gain = np.full(len(plans), np.inf)
        self.failures, self.waited = np.zeros((2, len(plans)), int)

    def run(self, deadline: float) -> tuple[Plans, Outcome]:
        rows = np.flatnonzero(np.isfinite(self.now.cost + self.now.defect.sum((1, 2))))
        for _ in range(self.effort.steps):
            if not len(rows) or time.perf_counter() > deadline:
                break
            rows = rows[self._step(rows)]
        now, problem = self.now, self.problem
        slopes = problem.slopes(self.system, now.z, now.v, self.price)
        need = needs(self.system, problem, now.z, now.v, self.price, slopes)
        owed = _total(np.abs(self.price[:, 1:] * now.defect))
        feasible = (self._broken(np.arange(len(now))) < FEASIBLE) & np.isfinite(now.utility + owed)
        outcome = Outcome(
            np.where(feasible, now.utility, -np.inf),
            (self.gain + owed) * problem.worth,
            owed * problem.worth,
            problem.worth,
        )
        # The prices of a plan that went astray would lead the next descent astray too.
        settled = feasible & (self.gain < 1e-3)
        price = np.where(settled[:, None, None], self.price / self.scale, 0)
        return replace(self.plans, z=now.z, v=now.v, price=price, need=need), outcome

    def _step(self, rows: np.ndarray) -> np.ndarray:
        """Returns which of these plans go on."""
        if not self.system.space.horizon:
            self._revise_ending(rows[(self.gain[rows] > REVISED) & np.isfinite(self.gain[rows])])
        now, problem, n, barriers = self.now[rows], self.problem[rows], self.system.n, self.barriers
        slopes = problem.slopes(self.system, now.z, now.v, self.price[rows])
        slack, weights, every = (
            barriers.slack(now.z, now.v),
            self._weights(rows),
            np.arange(len(rows)),
        )
        pull = -(weights / slack) @ barriers.normals.T
        stiffness = (self.dual[rows] / slack) @ np.abs(barriers.normals.T)
        factors, sound = self._factorise(rows, problem, now, slopes, stiffness)
        slope = -slopes.flows[:, :, -1] * (problem.weight / problem.worth[:, None])[:, :, None]
        slope[:, :, n:] += pull[:, :, n:]
        push = np.pad(pull[:, :, :n], ((0, 0), (1, 0), (0, 0)))
        push[:, -1] += slopes.end
        plain, price = riccati.backward(factors, every, slope, push, now.defect)
        whole = barriers.no_bounds, np.ones(len(rows))
        dz, dv = riccati.forward(factors, every, plain, now.defect, now.z, now.v, *whole)
        price += np.einsum("bkij,bkj->bki", factors.future, dz)
        duals = (weights - self.dual[rows] * barriers.change(dz, dv)) / slack
        least = 1e-3 * problem.discount[:, 1:, None] / _size(now.z[:, 1:])
        fines = 1.5 * np.abs(price[:, 1:]) + least
        linear = _total(slope * np.dstack([midpoints(dz), dv])) + _total(push * dz)
        gain = np.abs(_total(fines * np.abs(now.defect)) - linear)
        gain = np.where(sound & np.isfinite(gain), gain, np.inf)
        length = self._search(rows, now, problem, Direction(factors, plain, fines, weights, gain))
        self._update_prices(rows, length, price, duals, weights)
        return self._adapt(rows, length, gain)

    def _revise_ending(self, rows: np.ndarray) -> None:
        """A path that grows for ever must not be run down because a guess undervalued its end."""
        if len(rows):
            problem, z, prices = self.problem, self.now.z[rows], self.price[rows] / self.scale[rows]
            before = problem[rows].ending(z)
            problem.anchor[rows] = z[:, -1]
            problem.bequest[rows] = np.nan_to_num(
                last_prices(problem.t[rows], prices, self.system.rate)
            )
            self.now.cost[rows] += problem[rows].ending(z) - before

    def _search(
        self, rows: np.ndarray, now: Iterate, problem: Transcription, direction: Direction
    ) -> Floats:
        """Move each plan by the longest share of its step that pays; 0 if none does."""
        (factors, plain, fines, weights, gain), barriers = direction, self.barriers
        every, reach = np.arange(len(rows)), 1 - 2 * np.cbrt(self.barrier[rows])

        def merit(at: Iterate, part: np.ndarray) -> tuple[Floats, Floats]:
            fined = _total(fines[part] * np.abs(at.defect))
            return at.cost + fined - _total(
                weights[part] * np.log(barriers.slack(at.z, at.v))
            ), fined

        target = merit(now, every)[0] + 1e-13 * (1 + np.abs(now.cost))
        allowed, length = np.maximum(_wildness(now), WILD), np.zeros(len(rows))
        for share in 0.4 ** np.arange(MAX_HALVINGS):
            pending = every[(length == 0) & np.isfinite(gain)]
            start = now[pending]
            change = share * plain[pending], share * start.defect
            for corrections in range(CORRECTIONS + 1):
                if not len(pending):
                    break
                dz, dv = riccati.forward(
                    factors, pending, *change, start.z, start.v, barriers.bounds, reach
                )
                z, v = start.z + dz, start.v + dv
                trial = Iterate(z, v, *problem[pending].evaluate(self.system, z, v))
                (reached, fined), tame = merit(trial, pending), _wildness(trial) <= allowed[pending]
                excess = reached - (target - 1e-2 * share * gain)[pending]
                good = (excess <= 0) & tame
                self.now[rows[pending[good]]], length[pending[good]] = trial[good], share
                # The same factors mend the defects that the curvature of the motion left.
                again = (
                    ~good & (excess < 2 * fined) & np.isfinite(fined) & (corrections < CORRECTIONS)
                )
                pending, start = pending[again], trial[again]
                left = start.defect - (1 - share) * now.defect[pending]
                level = np.zeros((*left.shape[:2], left.shape[2] + v.shape[2])), 0 * start.z
                change = riccati.backward(factors, pending, *level, left)[0], left
        return length

    def _factorise(
        self,
        rows: np.ndarray,
        problem: Transcription,
        now: Iterate,
        slopes: Slopes,
        stiffness: Floats,
    ) -> tuple[riccati.Factors, np.ndarray]:
        (paths, count, m), n = now.v.shape, self.system.n
        sizes = np.dstack([_size(midpoints(now.z)), self._control_size(now.v)])
        metric = problem.share[:, :, None] / sizes**2
        extra = self.damping[rows, None, None] * metric
        # A control that curves the wrong way is bound for a bound, and must not stiffen the rest.
        own = np.einsum("bkii->bki", slopes.bend)
        extra[:, :, n:] += stiffness[:, :, n:] - np.minimum(own[:, :, n:], 0)
        own += extra
        walls = np.pad(stiffness[:, :, :n], ((0, 0), (1, 0), (0, 0)))
        future = np.zeros((paths, count + 1, n, n))
        future[:, -1] = slopes.end_bend + walls[:, -1, :, None] * np.eye(n)
        factors = riccati.Factors(
            np.zeros((paths, count, n, n + m)),
            slopes.bend,
            future,
            np.zeros((paths, count, m, m)),
            np.zeros((paths, count, m, n)),
        )
        motion = slopes.flows[:, :, :-1] * np.diff(problem.t)[:, :, None, None] / 2
        shift = self.shift[rows] / 5
        shift[shift < riccati.LEAST_SHIFT / 10] = 0
        sound = riccati.factorise(motion, walls, metric, shift, factors)
        self.shift[rows] = np.where(sound[:, None], shift, 0)
        return factors, sound

    def _update_prices(
        self, rows: np.ndarray, length: Floats, price: Floats, duals: Floats, weights: Floats
    ) -> None:
        moved = length > 0
        change = length[moved, None, None] * (price - self.price[rows])[moved]
        self.price[rows[moved]] += change
        # Duals take their whole step, so that a bound that cut this one short holds back the next.
        central, old = (
            weights / self.barriers.slack(self.now.z[rows], self.now.v[rows]),
            self.dual[rows],
        )
        self.dual[rows] = np.fmax(duals, 0.01 * old).clip(central / 1e4, central * 1e4)

    def _adapt(self, rows: np.ndarray, length: Floats, gain: Floats) -> np.ndarray:
        barrier, damping, last = self.barrier[rows], self.damping[rows], self.effort.last_barrier
        # A trifle that will not settle, as in a path's far tail, must not hold up the rest.
        centred = (gain < 3 * barrier) | (gain < TRIFLE) & (self.waited[rows] >= PATIENCE)
        self.waited[rows] = np.where(gain < 3 * barrier, 0, self.waited[rows] + 1)
        done = centred & (barrier <= last) & (damping < 1e-5)
        done[done] = self._broken(rows[done]) < FEASIBLE / 3
        self.gain[rows] = gain * np.maximum(damping / 1e-3, 1)
        self.barrier[rows] = np.where(centred, np.maximum(barrier / 20, last), barrier)
        eased = np.where(centred, damping / 50, np.where(length == 1, damping / 5, damping))
        self.damping[rows] = np.where(
            (length < 0.1) & ~centred, np.maximum(8 * damping, 1e-3), eased
        )
        self.failures[rows] = np.where(length > 0, 0, self.failures[rows] + 1)
        return ~done & (self.failures[rows] < MAX_FAILURES)

    def _measure_worth(self, z: Floats, v: Floats) -> None:
        problem = self.problem
        slopes = problem.slopes(self.system, z, v, np.zeros_like(z))
        sizes = np.dstack([np.ones_like(z[:, 1:]), self._control_size(v)])
        flow = np.nan_to_num(np.abs(slopes.flows[:, :, -1]) * sizes, posinf=0).sum(2)
        worth = (problem.weight * flow).sum(1)
        if self.system.space.horizon:
            worth += np.nan_to_num(np.abs(slopes.end), posinf=0).sum(1)
        problem.worth[:] = np.maximum(worth, 1e-3 * self.system.worth)

    def _control_size(self, v: Floats) -> Floats:
        one_sided = np.isfinite(self.system.v_low) & ~self.system.ranged
        return np.maximum(np.abs(v), np.where(one_sided, 0.1, 1))

    def _broken(self, rows: np.ndarray) -> Floats:
        defects = np.abs(self.now.defect[rows]) / _size(self.now.z[rows, 1:])
        return (self.problem.discount[rows, 1:, None] * defects).sum((1, 2))

    def _weights(self, rows: np.ndarray) -> Floats:
        share = self.problem.share[rows] * self.barrier[rows, None]
        return share[:, :, None] * self.barriers.real


def _total(values: Floats) -> Floats:
    return values.reshape(len(values), -1).sum(1)


def _size(z: Floats) -> Floats:
    return np.maximum(np.abs(z), 1)


def _wildness(at: Iterate) -> Floats:
    return (np.abs(at.defect) / _size(midpoints(at.z))).max((1, 2), initial=0)
