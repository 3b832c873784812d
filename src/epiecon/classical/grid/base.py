"""A known approximation of the value, whose exact derivatives replace those from differences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from epiecon.classical.grid.terms import Terms
from epiecon.numerics.arrays import Floats

Base = Callable[[Tensor], tuple[Tensor, Tensor, Tensor | None]]
"""From states to the value, its gradient, and its Hessian if the model has a diffusion."""

TRUSTED, IGNORED = 1.3, 2.3
"""The base fades out between these coordinates; the domain ends at 1."""
BATCH = 8192


class Known(NamedTuple):
    """The base at some states, in the coordinates y, and the weight that it has there."""

    weight: Floats
    share: Floats
    """Of the base that is taken out before interpolating. It fades later, to stay smooth."""
    value: Floats
    gradient: Floats
    hessian: Floats
    ageing: Floats
    """The derivative in time."""


def known_at(terms: Terms, base: Base, x: Floats) -> Known:
    """Far from the domain it is not asked, and counts as zero."""
    moving, states = terms.moving, torch.from_numpy(x)
    away = terms.space.coordinates(states)[:, moving].abs().numpy()
    weight, share = _fading(away), _fading(away / 2)
    value, gradient = np.zeros(len(x)), np.zeros(x.shape)
    hessian = np.zeros((len(x), len(moving), len(moving)))
    asked = np.flatnonzero((away < 2 * IGNORED).all(1))
    for first in range(0, len(asked), BATCH):
        rows = asked[first : first + BATCH]
        with torch.enable_grad():
            height, slope, bend = base(states[rows])
        value[rows], gradient[rows] = height.detach().numpy(), slope.detach().numpy()
        if bend is not None:
            hessian[rows] = bend.detach().numpy()[:, moving][:, :, moving]
        elif terms.diffuses:
            raise ValueError("The base of a model with a diffusion must give its Hessian.")
    stretch = terms.stretch(x)
    ageing, gradient = gradient[:, -1], gradient[:, moving] * stretch
    hessian *= stretch[:, :, None] * stretch[:, None]
    for k, origin in enumerate(terms.origins):
        if origin is not None:
            hessian[:, k, k] += gradient[:, k]
    broken = ~np.isfinite(value + ageing + gradient.sum(1) + hessian.sum((1, 2)))
    known = Known(weight, share, value, gradient, hessian, ageing)
    for part in known:
        part[broken] = 0
    return known


def _fading(away: Floats) -> Floats:
    left = np.clip((IGNORED - away) / (IGNORED - TRUSTED), 0, 1)
    return np.nan_to_num((left**3 * (10 - 15 * left + 6 * left**2)).prod(1))
