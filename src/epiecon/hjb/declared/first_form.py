"""How checkpoints of format 1 represent the value. Their weights mean nothing in any other form."""

import torch
from torch import Tensor

from epiecon.hjb.declared.form import Form


class FirstForm(Form):
    def features(self, x: Tensor) -> Tensor:
        space, z = self.space, self.space.coordinates(x)
        parts = [z[:, space.moving]]
        if (wide := space.logged & (space.half > 1.5)).any():
            parts.append(((x - space.low) / (space.high - space.low))[:, wide].asinh())
        for column, levels in space.levels.items():
            parts.append((x[:, column, None] == levels[1:]).to(x.dtype))
        for column, level, inward in self.near_walls:
            gap = inward * (x[:, column, None] - level) / (space.high - space.low)[column]
            parts.append((gap.abs() + 1e-14) ** 1.5)
        if space.horizon:
            parts += [z[:, -1:], torch.log(1.1 - z[:, -1:])]
        return torch.cat(parts, 1)

    def _find_poles(self) -> list[tuple[int, float, int]]:
        return []
