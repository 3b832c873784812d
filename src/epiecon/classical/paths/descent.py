"""The nearest optimum of each plan on its mesh, by a primal-dual interior-point method.

Barriers keep controls within their bounds and states within their limits, so a corner, a
bang-bang control and a limit that must be foreseen need no special treatment.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from epiecon.classical.paths import riccati
from epiecon.classical.paths.needs import needs
from epiecon.classical.paths.plans import Plans, Rows, midpoints
from epiecon.classical.paths.system import System
from epiecon.classical.paths.transcription import Slopes, Transcription
from epiecon.numerics.arrays import Floats

MAX_HALVINGS, CORRECTIONS, MAX_FAILURES = 7, 2, 5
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
        self.problem, nodes = Transcription.of(system, plans), plans.intervals + 1
        z_low, z_high = np.tile(system.z_low, (nodes, 1)), np.tile(system.z_high, (nodes, 1))
        z_low[-1], z_high[-1] = system.end_low, system.end_high
        self.bounds = z_low, z_high, system.v_low, system.v_high
        # A row of variables is a node's z and the v that leads to it.
        low = np.hstack([z_low[1:], np.tile(system.v_low, (nodes - 1, 1))])
        high = np.hstack([z_high[1:], np.tile(system.v_high, (nodes - 1, 1))])
        self.edges, self.sides = np.stack([low, high], 2), np.array([1.0, -1.0])
        self.real = np.isfinite(self.edges)
        z, v = self._inside(plans.z, plans.v, effort.first_barrier)
        self._measure_worth(z, v)
        self.now = Iterate(z, v, *self.problem.evaluate(system, z, v))
        self.scale = -(self.problem.discount / self.problem.worth[:, None])[:, :, None]
        self.price = plans.price * self.scale
        self.barrier = np.full(len(plans), effort.first_barrier)
        self.damping, self.shift = np.full(len(plans), effort.damping), np.zeros(v.shape[:2])
        self.dual = self._weights(np.arange(len(plans))) / self._slack(z, v)
        self.gain, self.failures = np.full(len(plans), np.inf), np.zeros(len(plans), int)

    def run(self, deadline: float) -> tuple[Plans, Outcome]:
        rows = np.flatnonzero(np.isfinite(self.now.cost + self.now.defect.sum((1, 2))))
        for _ in range(self.effort.steps):
            if not len(rows) or time.perf_counter() > deadline:
                break
            rows = rows[self._step(rows)]
        now, problem = self.now, self.problem
        slopes = problem.slopes(self.system, now.z, now.v, self.price)
        need = needs(self.system, problem, now.z, now.v, self.price, slopes)
        owed = np.abs(self.price[:, 1:] * now.defect).sum((1, 2))
        broken = (problem.discount[:, 1:, None] * np.abs(now.defect) / _size(now.z[:, 1:])).sum(
            (1, 2)
        )
        feasible = (broken < 1e-4) & np.isfinite(now.utility + owed)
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
        now, problem, n = self.now[rows], self.problem[rows], self.system.n
        slopes = problem.slopes(self.system, now.z, now.v, self.price[rows])
        slack, weights = self._slack(now.z, now.v), self._weights(rows)
        pull, stiffness = -(weights / slack) @ self.sides, (self.dual[rows] / slack).sum(3)
        factors, sound = self._factorise(rows, problem, now, slopes, stiffness)
        slope = -slopes.flows[:, :, -1] * (problem.weight / problem.worth[:, None])[:, :, None]
        slope[:, :, n:] += pull[:, :, n:]
        push = np.pad(pull[:, :, :n], ((0, 0), (1, 0), (0, 0)))
        push[:, -1] += slopes.end
        every, reach = np.arange(len(rows)), 1 - 2 * np.cbrt(self.barrier[rows])
        plain, price = riccati.backward(factors, every, slope, push, now.defect)
        free = tuple(
            np.full_like(bound, side * np.inf)
            for bound, side in zip(self.bounds, (-1, 1, -1, 1), strict=True)
        )
        dz, dv = riccati.forward(factors, every, plain, now.defect, now.z, now.v, free, reach)
        price += np.einsum("bkij,bkj->bki", factors.future, dz)
        fines = 1.5 * np.abs(price[:, 1:]) + 1e-3 * problem.discount[:, 1:, None] / _size(
            now.z[:, 1:]
        )
        linear = (slope * np.dstack([midpoints(dz), dv])).sum((1, 2)) + (push * dz).sum((1, 2))
        gain = np.abs((fines * np.abs(now.defect)).sum((1, 2)) - linear)
        sound &= np.isfinite(gain)

        def merit(at: Iterate, part: np.ndarray) -> Floats:
            logs = np.log(self._slack(at.z, at.v))
            return (
                at.cost
                + (fines[part] * np.abs(at.defect)).sum((1, 2))
                - (weights[part] * logs).sum((1, 2, 3))
            )

        target = merit(now, every) + 1e-13 * (1 + np.abs(now.cost))
        allowed = np.maximum(_wildness(now), WILD)
        length, trying = np.zeros(len(rows)), every[sound]
        for halvings in range(MAX_HALVINGS):
            share = 0.4**halvings
            pending, start = trying, now[trying]
            change = share * plain[trying], share * start.defect
            for corrections in range(CORRECTIONS + 1):
                if not len(pending):
                    break
                dz, dv = riccati.forward(
                    factors, pending, *change, start.z, start.v, self.bounds, reach
                )
                z, v = start.z + dz, start.v + dv
                trial = Iterate(z, v, *problem[pending].evaluate(self.system, z, v))
                good = merit(trial, pending) <= (target - 1e-2 * share * gain)[pending]
                good &= _wildness(trial) <= allowed[pending]
                self.now[rows[pending[good]]], length[pending[good]] = trial[good], share
                again = ~good & np.isfinite(trial.defect.sum((1, 2))) & (corrections < CORRECTIONS)
                pending, start = pending[again], trial[again]
                # The same factors mend what the curvature of the motion left.
                left = start.defect - (1 - share) * now.defect[pending]
                mend = riccati.backward(
                    factors, pending, 0 * slope[pending], 0 * push[pending], left
                )
                change = mend[0], left
            trying = trying[length[trying] == 0]
        self._update_prices(rows, length, price, slack, weights)
        return self._adapt(rows, length, np.where(sound, gain, np.inf))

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
        self, rows: np.ndarray, length: Floats, price: Floats, slack: Floats, weights: Floats
    ) -> None:
        moved = length > 0
        rows, length, slack, weights = rows[moved], length[moved], slack[moved], weights[moved]
        self.price[rows] += length[:, None, None] * (price[moved] - self.price[rows])
        dual, after = self.dual[rows], self._slack(self.now.z[rows], self.now.v[rows])
        wanted = length[:, None, None, None] * (weights / slack - dual) + dual * (2 - after / slack)
        central = weights / after
        self.dual[rows] = np.maximum(wanted, 0.01 * dual).clip(central / 1e3, central * 1e3)

    def _adapt(self, rows: np.ndarray, length: Floats, gain: Floats) -> np.ndarray:
        barrier, damping, last = self.barrier[rows], self.damping[rows], self.effort.last_barrier
        centred = gain < 3 * barrier
        done = centred & (barrier <= last) & (damping < 1e-5)
        self.gain[rows] = gain * np.maximum(damping / 1e-3, 1)
        self.barrier[rows] = np.where(centred, np.maximum(barrier / 20, last), barrier)
        eased = np.where(centred, damping / 50, np.where(length == 1, damping / 5, damping))
        self.damping[rows] = np.where(
            (length < 0.1) & ~centred, np.maximum(8 * damping, 1e-3), eased
        )
        self.failures[rows] = np.where(length > 0, 0, self.failures[rows] + 1)
        return ~done & (self.failures[rows] < MAX_FAILURES)

    def _inside(self, z: Floats, v: Floats, barrier: float) -> tuple[Floats, Floats]:
        (z_low, z_high, v_low, v_high), z = self.bounds, z.copy()
        z[:, 1:] = z[:, 1:].clip(z_low[1:] + barrier, z_high[1:] - barrier)
        margin = np.where(self.system.ranged, barrier**0.6, 1e-3 * barrier)
        return z, v.clip(v_low + margin, v_high - margin)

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

    def _slack(self, z: Floats, v: Floats) -> Floats:
        """The distance of each variable from its two bounds; 1 where it has none."""
        return np.where(
            self.real, (np.dstack([z[:, 1:], v])[..., None] - self.edges) * self.sides, 1
        )

    def _weights(self, rows: np.ndarray) -> Floats:
        share = self.problem.share[rows] * self.barrier[rows, None]
        return share[:, :, None, None] * self.real


def _size(z: Floats) -> Floats:
    return np.maximum(np.abs(z), 1)


def _wildness(at: Iterate) -> Floats:
    return (np.abs(at.defect) / _size(midpoints(at.z))).max((1, 2), initial=0)
