"""Classical answers that tie training down, and so settle which solution is meant."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from epiecon.hjb.problem import Condition, Jet
from epiecon.model.space import Space

SLACK = 2.0
"""Within this multiple of its error an anchor does not pull, so a network can do better."""
OF_SLOPES = 5.0
"""A slope across half the domain is taken to be so many times less certain than the value."""


class Anchors(NamedTuple):
    x: Tensor
    value: Tensor
    gradient: Tensor
    """NaN where it is not known."""
    error: Tensor

    def rows(self, index: Tensor | np.ndarray) -> "Anchors":
        return Anchors(*(part[index] for part in self))

    def some(self, count: int, rng: np.random.Generator) -> "Anchors":
        return self.rows(rng.choice(len(self.x), count, replace=count > len(self.x)))

    def condition(
        self, space: Space, scale: Tensor, slack: float, rng: np.random.Generator
    ) -> Condition:
        """Every other anchor holds the value, and the rest its slope in a random direction."""
        known = self.gradient.isfinite()
        direction = torch.from_numpy(rng.standard_normal(self.x.shape)) * known
        direction = torch.nn.functional.normalize(direction) * space.stretch(self.x) / OF_SLOPES
        level = (torch.arange(len(self.x)) % 2 == 0) | ~known.any(1)
        mix = torch.column_stack([level, direction * ~level[:, None]])
        target = (mix * torch.column_stack([self.value, self.gradient.where(known, 0)])).sum(1)
        data = torch.column_stack([mix, target, slack * self.error]) / scale[:, None]
        return Condition(torch.cat([self.x, data], 1), _misfit)


def _misfit(rows: Tensor, jet: Jet) -> Tensor:
    found = torch.column_stack([jet.value, jet.gradient])
    gap = (rows[:, jet.gradient.shape[1] : -2] * found).sum(1) - rows[:, -2]
    # The slope on one side of a corner in the value must not drown out the rest.
    return (gap - gap.clamp(-rows[:, -1], rows[:, -1])).asinh()
