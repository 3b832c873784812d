"""A deterministic model's answers against the best paths that a wide search can find.

Any feasible path that earns more than the claimed value refutes it, wherever that path goes.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from epiecon.classical.paths import starts
from epiecon.classical.paths.atlas import Atlas, affordable
from epiecon.classical.paths.plans import Plans
from epiecon.classical.paths.refinement import Optima, refine
from epiecon.classical.paths.starts import Policy
from epiecon.classical.paths.system import System
from epiecon.model.equations import Equations
from epiecon.model.tolerance import Yardstick
from epiecon.numerics.arrays import Floats
from epiecon.runs.checks import Check
from epiecon.verify.limits import limits_check
from epiecon.verify.replay import replay
from epiecon.verify.switching import Answers, beside_jumps
from epiecon.verify.worst import worst

FINER, OTHER_MESH, DRAWN = 0.3, 56, 2
REPLAYED = 16
OUT_OF_TIME = "The time ran out before the search had ended. Raise training.max_seconds."
NO_PATH = (
    "No accurate path was found from there. If no policy can keep the states within their limits "
    "from there, rule such states out with `feasible`."
)


@dataclass(frozen=True)
class Contest:
    atlas: Atlas
    x: Tensor
    rivals: Optima
    late: bool
    """Whether the deadline cut the search short, which then proves nothing."""

    @classmethod
    def held(
        cls,
        atlas: Atlas,
        x: Tensor,
        policies: Sequence[Policy],
        rng: np.random.Generator,
        deadline: float = np.inf,
    ) -> "Contest":
        """From guesses that owe nothing to the atlas as well as from its own, on other meshes."""
        guesses = [starts.resting(atlas.system, x)]
        if time.perf_counter() < deadline:
            guesses = starts.assorted(atlas.system, x, rng, DRAWN)
            guesses += atlas.guesses(x, policies, deadline)
        finer = atlas.yardstick.loosened(FINER)
        rivals = refine(atlas.system, Plans.joined(guesses), finer, deadline, OTHER_MESH)
        return cls(atlas, x, rivals, time.perf_counter() > deadline)

    @property
    def informative(self) -> bool:
        """Whether the search found accurate paths from most states."""
        best = self.rivals.best
        return self.atlas.whole.loosened(100).allows(best.errors, best.answers).mean() > 0.5

    @np.errstate(invalid="ignore")
    def checks(self, answers: Answers, claimed: Floats, doubt: Floats | None = None) -> list[Check]:
        """`doubt` holds the claim's own estimates of its errors. A claim that has none is checked
        in other ways too, and here only as far as the rivals are certain.
        """
        yardstick, equations, best = self.atlas.whole, self.atlas.system.equations, self.rivals.best
        size = np.fmin(np.abs(claimed), np.abs(best.answers))
        gaps, unsure = (yardstick.relative(e, size) for e in (claimed - best.answers, best.errors))
        # An accurate rival's error counts against the claim, and a rough one's in its favour.
        accurate = unsure <= yardstick.limits / 3
        against = gaps + unsure if doubt is None else gaps
        errors = np.where(accurate, against, np.fmax(gaps - 3 * unsure, 0))
        errors[np.isnan(claimed)] = np.nan
        if doubt is not None:
            errors = np.maximum(errors, yardstick.relative(doubt, claimed))
        errors = beside_jumps(equations, answers, self.x, errors, yardstick)
        lost = OUT_OF_TIME if self.late else "" if np.isfinite(errors).all() else NO_PATH
        limits, where = yardstick.tolerance, f"at worst of {len(self.x)} fresh states"
        value = Check(
            "direct_value", 0, limits.value, f"The value against finer paths, {where}.", lost
        )
        controls = Check("direct_controls", 0, limits.controls, "The controls against them.", lost)
        return [
            _outdone(equations, self.x, best.floor - claimed[:, 0], size, yardstick, self.late),
            worst(equations, self.x, errors[:, :1], value),
            worst(equations, self.x, errors[:, 1:], controls, equations.choices.columns),
        ]

    def teaches(self, claimed: Floats) -> bool:
        """Whether some rival is a plan that the claim's own guesses did not lead to."""
        floor, spread = self.rivals.best.floor, self.atlas.yardstick.spread[0]
        margin = self.atlas.whole.limits[0] * np.fmax(np.abs(floor), spread)
        return bool((np.isfinite(floor) & ~(claimed[:, 0] >= floor - margin)).any())

    def replay_checks(self, claimed: Floats) -> list[Check]:
        """The rivals share their scheme with a claim that is made of paths. This does not."""
        system, yardstick = self.atlas.system, self.atlas.yardstick
        best = self.rivals.best
        rows = np.flatnonzero(self.atlas.whole.allows(best.errors, best.answers))
        rows = rows[: affordable(system, REPLAYED)].tolist()
        if not rows:
            advice = OUT_OF_TIME if self.late else NO_PATH
            return [Check("path_utility", np.nan, yardstick.tolerance.value, advice=advice)]
        played = replay(system, [self.rivals.fine[row] for row in rows])
        gaps = yardstick.relative(
            (played.utility.numpy() - claimed[rows, 0])[:, None], claimed[rows]
        )
        meaning = (
            f"The value against the pay-off that another integrator finds along {len(rows)} paths."
        )
        utility = Check("path_utility", 0, yardstick.tolerance.value, meaning)
        return [
            worst(system.equations, self.x[rows], gaps[:, :1], utility),
            *limits_check(system.equations, played.visited, yardstick.tolerance),
        ]


def better_plans(
    system: System,
    x: Tensor,
    claimed: Floats,
    yardstick: Yardstick,
    rng: np.random.Generator,
    deadline: float,
) -> list[Check]:
    """A quick search, for answers known to be locally optimal. None if it finds no plan."""
    guesses = Plans.joined(starts.assorted(system, x, rng, DRAWN))
    lead = refine(system, guesses, None, deadline).best.floor - claimed[:, 0]
    late = time.perf_counter() > deadline
    found = late or np.isfinite(lead).mean() >= 0.5
    return [_outdone(system.equations, x, lead, claimed, yardstick, late)] if found else []


def _outdone(
    equations: Equations, x: Tensor, lead: Floats, size: Floats, yardstick: Yardstick, late: bool
) -> Check:
    gain = np.nan_to_num(yardstick.relative(np.fmax(lead, 0)[:, None], size)[:, :1])
    meaning = (
        f"What the best of many rival plans earns above the claimed value, at {len(x)} states."
    )
    advice = OUT_OF_TIME if late else "A feasible plan earns more."
    check = Check("better_policy", 0, yardstick.tolerance.value, meaning, advice)
    return worst(equations, x, gain + (np.nan if late else 0), check)


def close_calls(atlas: Atlas, count: int, rng: np.random.Generator) -> Tensor:
    """States near those of the atlas at which a second optimum comes closest to the first."""
    space, plans, rows = atlas.system.space, atlas.plans, np.flatnonzero(~atlas.best)
    rows = rows[np.argsort(atlas.lag[rows])[:count]]
    z = space.coordinates(torch.from_numpy(plans.origin[rows]))
    z[:, space.moving] += torch.from_numpy(rng.normal(0, 0.05, (len(z), len(space.moving))))
    x = space.settled(space.states(z.clamp(-1, 1)))
    return x[atlas.system.equations.feasible(x)] if len(x) else x
