"""A deterministic model's answers against the best paths that a wide search can find.

Any feasible path that earns more than the claimed value refutes it, wherever that path goes.
"""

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
from epiecon.numerics.arrays import Floats
from epiecon.runs.checks import Check
from epiecon.verify.limits import limits_check
from epiecon.verify.replay import replay
from epiecon.verify.switching import Answers, beside_jumps
from epiecon.verify.worst import worst

FINER, OTHER_MESH, DRAWN = 0.3, 56, 2
REPLAYED = 16
NO_PATH = (
    "No accurate path was found from there. If no policy can keep the states within their limits "
    "from there, rule such states out with `feasible`."
)


@dataclass(frozen=True)
class Contest:
    atlas: Atlas
    x: Tensor
    rivals: Optima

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
        guesses = starts.assorted(atlas.system, x, rng, DRAWN) + atlas.guesses(x, policies)
        finer = atlas.yardstick.loosened(FINER)
        return cls(
            atlas, x, refine(atlas.system, Plans.joined(guesses), finer, deadline, OTHER_MESH)
        )

    def checks(self, answers: Answers, claimed: Floats, doubt: Floats | None = None) -> list[Check]:
        """`doubt` holds the claim's own estimates of its errors, if it has some."""
        yardstick, equations, best = (
            self.atlas.yardstick,
            self.atlas.system.equations,
            self.rivals.best,
        )
        tolerance, count = yardstick.tolerance, f"at worst of {len(self.x)} fresh states"
        gaps = np.abs(claimed - best.answers)
        gaps = gaps + best.errors if doubt is None else np.maximum(gaps, doubt)
        errors = beside_jumps(
            equations, answers, self.x, yardstick.relative(gaps, best.answers), yardstick
        )
        lead = np.maximum(best.floor - claimed[:, 0], 0)[:, None]
        lead = yardstick.relative(lead, best.answers)[:, :1]
        lost = "" if np.isfinite(errors).all() else NO_PATH
        return [
            worst(
                equations,
                self.x,
                np.nan_to_num(lead),
                Check(
                    "better_policy",
                    0,
                    tolerance.value,
                    f"What the best of many rival plans earns above the claimed value, {count}.",
                    "A feasible plan earns more there.",
                ),
            ),
            worst(
                equations,
                self.x,
                errors[:, :1],
                Check(
                    "direct_value",
                    0,
                    tolerance.value,
                    f"The value against finer optimal paths, {count}.",
                    lost,
                ),
            ),
            worst(
                equations,
                self.x,
                errors[:, 1:],
                Check(
                    "direct_controls",
                    0,
                    tolerance.controls,
                    "The controls against those paths.",
                    lost,
                ),
                equations.choices.columns,
            ),
        ]

    def replay_checks(self, claimed: Floats) -> list[Check]:
        """The rivals share their scheme with a claim that is made of paths. This does not."""
        system, yardstick = self.atlas.system, self.atlas.yardstick
        rows = sorted(self.rivals.fine)[: affordable(system, REPLAYED)]
        if not rows:
            return []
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


def close_calls(atlas: Atlas, count: int, rng: np.random.Generator) -> Tensor:
    """States near those of the atlas at which a second optimum comes closest to the first."""
    space, plans, rows = atlas.system.space, atlas.plans, np.flatnonzero(~atlas.best)
    rows = rows[np.argsort(atlas.lag[rows])[:count]]
    z = space.coordinates(torch.from_numpy(plans.origin[rows]))
    z[:, space.moving] += torch.from_numpy(rng.normal(0, 0.05, (len(z), len(space.moving))))
    x = space.settled(space.states(z.clamp(-1, 1)))
    return x[atlas.system.equations.feasible(x)] if len(x) else x
