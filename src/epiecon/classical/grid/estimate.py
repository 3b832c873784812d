"""The limit of ever finer grids, and how far from it the truth may be."""

import numpy as np
from scipy.ndimage import maximum_filter

from epiecon.classical.grid.level import Level, Problem
from epiecon.classical.grid.mesh import Mesh
from epiecon.classical.grid.solution import GridSolution
from epiecon.numerics.arrays import Floats

SAFETY = 1.5
SHORTENED = 0.7
"""The share of the way from the domain to each cut that a shorter grid keeps."""
NEGLIGIBLE = 1e-3
"""The relative effect of an edge that does not spoil an answer, unless the tolerance is looser."""


def cut_effect(problem: Problem, level: Level) -> Floats:
    """How much each field changes when the grid is cut off sooner: more than its own cuts do."""
    mesh, space, kept = level.mesh, level.mesh.space, []
    for axis in mesh.axes:
        logged, origin = space.logged[axis.column], float(space.min[axis.column])
        x = np.append(axis.state(axis.nodes), [space.low[axis.column], space.high[axis.column]])
        *along, low, high = np.log(x - origin) if logged else x
        first = np.searchsorted(along, low + SHORTENED * (along[0] - low), "right") - 1
        last = np.searchsorted(along, high + SHORTENED * (along[-1] - high))
        first = 0 if axis.walls[0] else max(first, 1)
        last = len(along) - 1 if axis.walls[1] else min(last, len(along) - 2)
        kept.append(slice(first, last + 1))
    shorter = mesh.within(kept)
    if shorter.size == mesh.size:
        return np.zeros_like(level.fields)
    other = problem.solve(shorter, level)
    return np.abs(shorter.carry(other.fields, mesh, 2) - level.fields)


def conclude(
    problem: Problem, levels: list[Level], cut: tuple[Mesh, Floats], tolerance: float
) -> GridSolution:
    """From the last three grids. With fewer, nothing says how large the error is."""
    finest, mesh = levels[-1], levels[-1].mesh
    fields, margins = finest.fields, np.full_like(finest.fields, np.inf)
    if len(levels) >= 3:
        coarse, middle = (level.mesh.carry(level.fields, mesh, 4) for level in levels[-3:-1])
        before, ratio = _ratio(levels[-3], levels[-2]), _ratio(levels[-2], finest)
        change = fields - middle
        earlier = middle + (middle - coarse) / (before**2 - 1)
        fields = fields + change / (ratio**2 - 1)
        # The first term is the error if the order is only one; the second guards against luck.
        margins = np.maximum(np.abs(fields - earlier) / (ratio - 1), np.abs(change) / ratio**2 / 2)
        margins = SAFETY * _widened(mesh, margins)
    edges = cut[0].carry(cut[1], mesh, 2)
    margins = margins + edges
    margins[:, :, 0] += _widened(mesh, finest.doubt[:, :, :1])[:, :, 0] + finest.doubt[:, :, 1]
    sample = mesh.reader(problem.terms.sample, 2, True)
    sound = sample @ finest.doubt[:, :, 1].ravel() < 0.01 * problem.terms.worth
    spread = (sample @ finest.value.ravel())[sound].std() if sound.any() else 0
    unbreached = np.abs(finest.value + finest.doubt[:, :, 1:])
    size = np.maximum(unbreached, max(spread, 1e-6 * problem.terms.worth))
    spoilt = (
        np.concatenate(
            [edges[:, :, :1] / max(NEGLIGIBLE, tolerance), finest.doubt[:, :, 1:] / NEGLIGIBLE], 2
        )
        / size
    )
    arrays = fields, np.minimum(margins, 1e300), finest.policy, spoilt
    return GridSolution(
        problem.terms, problem.base, mesh, *(a.reshape(-1, a.shape[2]) for a in arrays)
    )


def _ratio(coarse: Level, fine: Level) -> float:
    """Of the widths of their cells."""
    cells = (np.array(fine.mesh.shape[1:]) - 1) / (np.array(coarse.mesh.shape[1:]) - 1)
    return float(np.exp(np.log(cells).mean()))


def _widened(mesh: Mesh, field: Floats) -> Floats:
    """A change that passes through zero says nothing there, so each node takes its neighbours'."""
    shaped = field.reshape(len(field), *mesh.shape, -1)
    window = (3, 1, *(5 if count > 60 else 3 for count in mesh.shape[1:]), 1)
    return maximum_filter(shaped, window, mode="nearest").reshape(field.shape)
