"""Where the residual is measured: spread evenly, along paths, and where it is large."""

import numpy as np
import torch
from torch import Tensor

from epiecon.hjb.value import ValueFunction
from epiecon.numerics.arrays import Floats
from epiecon.numerics.ode import Paths

CANDIDATES_PER_POINT = 4


def along_paths(paths: Paths, weights: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Points within the paths' steps, drawn by the steps' weights (steps - 1, paths)."""
    chosen = rng.choice(weights.size, count, p=weights.ravel() / weights.sum())
    step, path = np.unravel_index(chosen, weights.shape)
    before, after = (step, path), (step + 1, path)
    width, share = (paths.t[after] - paths.t[before])[:, None], rng.random((count, 1))
    change = paths.y[after] - paths.y[before]
    early, late = width * paths.slopes[before] - change, change - width * paths.slopes[after]
    bulge = share * (1 - share) * ((1 - share) * early + share * late)
    return paths.y[before] + share * change + bulge


def draw(value: ValueFunction, count: int, rng: np.random.Generator, adaptive: bool) -> Tensor:
    """Training points. If adaptive, about half are placed in proportion to the residual."""
    if not adaptive:
        return value.problem.sample(count, rng, value)
    candidates = value.problem.sample(CANDIDATES_PER_POINT * count, rng, value)
    sizes = [value.problem.importance(x) * value.residual(x) for x in candidates.split(4096)]
    size = np.nan_to_num(torch.cat(sizes).abs().cpu().double().numpy(), nan=0, posinf=0) + 1e-300
    weights = 1 + size / size.mean()
    return candidates[rng.choice(len(size), count, replace=False, p=weights / weights.sum())]
