"""Where a terminal pay-off falls to minus infinity. What its formula gives beyond means nothing."""

import torch
from torch import Tensor

from epiecon.model.equations import Equations

FARTHEST, NODES, ZOOMS = 40.0, 161, 7


def terminal_limits(equations: Equations) -> tuple[Tensor, Tensor]:
    """The least and greatest value of each state at the last date, sought along the axes."""
    space = equations.space
    least, most = space.floor.clone(), space.max.clone()
    if not equations.has("terminal"):
        return least, most
    for column in space.moving:
        for limits, side in ((least, -1), (most, 1)):
            if limits[column].isinf() and not (space.logged[column] and side < 0):
                limits[column] = _pole(equations, column, side)
    return least, most


def _pole(equations: Equations, column: int, side: int) -> float:
    z = torch.zeros(NODES, equations.space.size, dtype=torch.float64)
    z[:, -1], near, far, usual = 1, 0.0, FARTHEST, None
    for _ in range(ZOOMS):
        z[:, column] = side * torch.linspace(near, far, NODES, dtype=z.dtype)
        x = equations.space.states(z)
        prize = equations.terminal(x).nan_to_num(-torch.inf, -torch.inf, -torch.inf)
        usual = usual or float(prize[0].abs() + (prize[1] - prize[0]).abs().nan_to_num(0, 0, 0))
        falling = prize[1:] < prize[:-1]
        # The first trough, or the first point at which it is no number.
        troughs = (falling[:-1] & ~falling[1:]) | prize[1:-1].isinf()
        if not troughs.any():
            return side * torch.inf
        last = int(troughs.nonzero()[0])
        near, far = abs(float(z[last, column])), abs(float(z[last + 2, column]))
    deep = prize[last + 1] < -100 * (usual or 0)
    return float(x[last, column]) if deep else side * torch.inf
