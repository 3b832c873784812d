"""The derivative in time, for a step back from later dates."""

import numpy as np

from epiecon.classical.grid.mesh import Mesh
from epiecon.numerics.arrays import Floats

PASSES = 6


def time_step(
    mesh: Mesh, dates: Floats, later: list[Floats], size: Floats
) -> tuple[list[Floats | float], Floats]:
    """The weights of the next dates in the derivative at the first, and a guess of its value.

    The formula is Gear's, of the second order, but Euler's where the value leaps in time: there
    Gear's overshoots, and a control would make for the false peak.
    """
    steps = np.diff(dates[:4])
    if len(later) == 1:
        return [1 / steps[0]], later[0]
    rate = (later[0] - later[1]) / steps[1]
    leap = np.abs(rate) * steps[1] / size
    trust = 2 - 10 * leap
    if len(later) > 2:
        bend = np.abs(np.log(rate * steps[2] / (later[1] - later[2])))
        trust = np.fmax(trust, 2 - np.maximum(4 * bend, 2 * leap))
    trust = np.clip(trust, 0, 1)
    for _ in range(PASSES):
        if not (turned := _turned(mesh, later[0], trust * rate * steps[0])).any():
            break
        trust[turned] = 0
    share, ratio = trust / (steps[0] + steps[1]), steps[0] / steps[1]
    return [1 / steps[0] + share * (1 + ratio), -share * ratio], later[0] + trust * rate * steps[0]


def _turned(mesh: Mesh, value: Floats, change: Floats) -> np.ndarray:
    """The ends of the cells in which a rough change would reverse the slope of the value."""
    turned = np.zeros(mesh.shape, dtype=bool)
    for place in range(1, len(mesh.shape)):
        old, added, marks = (
            np.moveaxis(part.reshape(mesh.shape), place, 0) for part in (value, change, turned)
        )
        before, after = np.diff(old, axis=0), np.diff(old + added, axis=0)
        rough = np.abs(after - before) > 0.1 * (np.abs(added[1:]) + np.abs(added[:-1]))
        reversed_ = (before * after < 0) & rough
        marks[1:] |= reversed_
        marks[:-1] |= reversed_
    return turned.ravel()
