"""Whether states that paths visit keep within the model's limits and `feasible`."""

import numpy as np
import torch
from torch import Tensor

from epiecon.model.equations import Equations
from epiecon.model.tolerance import Tolerance
from epiecon.runs.checks import Check
from epiecon.verify.worst import worst

NUDGES = np.geomspace(1e-9, 1, 10)
"""A state outside `feasible` is moved by these shares of its range, to see how far out it is."""


def limits_check(equations: Equations, x: Tensor, tolerance: Tolerance) -> list[Check]:
    """None for a model with neither."""
    space = equations.space
    if not (len(x) and (space.walls or equations.has("feasible"))):
        return []
    ranges = space.high - space.low
    beyond = (torch.maximum(space.floor - x, x - space.max).relu() / ranges)[:, space.moving].amax(
        1
    )
    outside = (~equations.feasible(x)).nonzero()[:, 0]
    moves = torch.cat([ranges.diag(), -ranges.diag()])
    for share in NUDGES:
        if len(outside):
            beyond[outside] = beyond[outside].clamp_min(share)
            near = (x[outside, None] + share * moves).flatten(0, 1)
            outside = outside[~equations.feasible(near).view(len(outside), -1).any(1)]
    meaning = "How far a path goes past a limit or out of `feasible`, as a share of the range."
    advice = "The drift must respect `feasible`. A rule that controls must enforce is a min or max."
    check = Check("within_limits", np.nan, tolerance.controls, meaning, advice)
    return [worst(equations, x, beyond[:, None].numpy(), check)]
