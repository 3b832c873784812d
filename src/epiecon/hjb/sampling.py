"""Where the residual is measured: at the problem's states, and more often where it is large."""

import numpy as np
import torch
from torch import Tensor

from epiecon.hjb.value import ValueFunction

CANDIDATES_PER_POINT = 4


def draw(value: ValueFunction, count: int, rng: np.random.Generator, adaptive: bool) -> Tensor:
    """Training points. If adaptive, about half are placed in proportion to the residual."""
    if not adaptive:
        return value.problem.sample(count, rng, value)
    candidates = value.problem.sample(CANDIDATES_PER_POINT * count, rng, value)
    sizes = [value.problem.importance(x) * value.residual(x) for x in candidates.split(4096)]
    size = np.nan_to_num(torch.cat(sizes).abs().cpu().double().numpy(), nan=0, posinf=0) + 1e-300
    weights = 1 + size / size.mean()
    return candidates[rng.choice(len(size), count, replace=False, p=weights / weights.sum())]
