"""Optimal paths from states across the domain. They are the first guesses for any other state."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from epiecon.classical.paths import starts
from epiecon.classical.paths.plans import Plans
from epiecon.classical.paths.refinement import Optima, refine
from epiecon.classical.paths.starts import Policy
from epiecon.classical.paths.system import System
from epiecon.model.tolerance import Tolerance, Yardstick
from epiecon.numerics.arrays import Floats
from epiecon.runs.errors import ConvergenceError

NEIGHBOURS, RUNNERS_UP = 3, 2
AIM = 0.25
"""Each answer is refined until its estimated error is this share of the tolerance."""
STATES_AT_ONCE, SKETCHY = 256, 5e-3


@dataclass(frozen=True)
class Atlas:
    system: System
    plans: Plans
    best: np.ndarray
    """False for a local optimum that another one beats."""
    lag: Floats
    """By how much."""
    yardstick: Yardstick

    @classmethod
    def of(cls, system: System, optima: Optima, tolerance: Tolerance) -> "Atlas":
        solved = optima.best.answers[optima.chosen >= 0]
        if not len(solved):
            raise ConvergenceError("No guess led to a feasible path.")
        floor = 1e-3 * np.append(np.abs(solved[:, 0]).mean() or 1.0, system.spans)
        spread = np.maximum(solved.std(0), floor)
        return cls(
            system, optima.plans, optima.winning, optima.lag, Yardstick(tolerance, spread, AIM)
        )

    @property
    def whole(self) -> Yardstick:
        return replace(self.yardstick, share=1.0)

    def extended(self, optima: Optima) -> "Atlas":
        plans = Plans.joined([self.plans, optima.plans])
        return replace(
            self,
            plans=plans,
            best=np.append(self.best, optima.winning),
            lag=np.append(self.lag, optima.lag),
        )

    def guesses(
        self, x: Tensor, policies: Sequence[Policy] = (), deadline: float = np.inf
    ) -> list[Plans]:
        """The policies' paths, and the plans of the nearest states, winners there or not."""
        found = [starts.following(self.system, x, policy, deadline) for policy in policies]
        for plans, count in (
            (self.plans[self.best], NEIGHBOURS),
            (self.plans[~self.best], RUNNERS_UP),
        ):
            order = self.distances(x, plans).argsort(1)[:, :count]
            found += [starts.borrowed(self.system, x, plans[rows]) for rows in order.T]
        return found

    def solve(
        self,
        x: Tensor,
        policies: Sequence[Policy] = (),
        deadline: float = np.inf,
        finer: float = 1.0,
    ) -> Optima:
        """A state that these guesses fail is tried again from others."""
        first = self.guesses(x, policies, deadline)
        found = refine(self.system, Plans.joined(first), self.yardstick.loosened(finer), deadline)
        failed = np.flatnonzero(~self.whole.allows(found.best.errors, found.best.answers))
        if not len(failed) or time.perf_counter() > deadline:
            return found
        more = starts.assorted(self.system, x[failed], np.random.default_rng(0), 2)
        more += [replace(guess[failed], owner=np.arange(len(failed))) for guess in first]
        second = refine(self.system, Plans.joined(more), self.yardstick, deadline, intervals=60)
        return found.amended(failed, second, self.yardstick)

    def sketch(self, x: Tensor, deadline: float = np.inf) -> Floats:
        """Quick answers, to about three digits."""
        plans = self.plans[self.best]
        nearest = self.distances(x, plans).argsort(1)[:, : 1 + (not self.best.all())]
        guesses = [starts.borrowed(self.system, x, plans[rows]) for rows in nearest.T]
        found = refine(self.system, Plans.joined(guesses), None, deadline).best
        rough = ~(self.yardstick.relative(found.errors, found.answers)[:, 0] < SKETCHY)
        if rough.any():
            found[rough] = self.solve(x[torch.from_numpy(rough)], (), deadline).best
        return found.answers

    def distances(self, x: Tensor, plans: Plans) -> Floats:
        space = self.system.space
        here, there = space.coordinates(x), space.coordinates(torch.from_numpy(plans.origin))
        return cdist(here.numpy(), there.numpy())

    def state(self) -> dict[str, Any]:
        parts = vars(self.plans) | {
            "best": self.best,
            "lag": self.lag,
            "spread": self.yardstick.spread,
        }
        return {name: torch.from_numpy(np.array(part)) for name, part in parts.items()}

    @classmethod
    def restore(cls, system: System, state: dict[str, Any], tolerance: Tolerance) -> "Atlas":
        plans = Plans(**{part.name: state[part.name].numpy() for part in fields(Plans)})
        yardstick = Yardstick(tolerance, state["spread"].numpy(), AIM)
        return cls(system, plans, state["best"].numpy(), state["lag"].numpy(), yardstick)


def affordable(system: System, count: int) -> int:
    """Fewer states where each path costs more."""
    return int(np.clip(count * (5 / (system.n + len(system.unit))) ** 1.3, min(count, 4), count))


def survey(
    system: System,
    tolerance: Tolerance,
    rng: np.random.Generator,
    policies: Sequence[Policy] = (),
    deadline: float = np.inf,
) -> tuple[Atlas, Optima]:
    """A wide search from a few states, whose finds are then carried to many."""
    equations, size = system.equations, system.space.size
    edges = min(0.3, 1 / size)
    x = equations.draw(affordable(system, 12 * min(size, 2)), rng, edges)
    first = starts.assorted(system, x, rng, 3) + [starts.following(system, x, p) for p in policies]
    atlas = Atlas.of(system, refine(system, Plans.joined(first), None, deadline), tolerance)
    more = equations.draw(affordable(system, 40 * min(size, 3)), rng, edges)
    x = torch.cat([x, more])
    found = refine(
        system, Plans.joined(atlas.guesses(x, policies)), atlas.yardstick.loosened(2), deadline
    )
    if (found.chosen < 0).all():
        return atlas, found
    return Atlas.of(system, found, tolerance), found
