"""Answers at any state, and their errors, from three grids that each halve the last one's cells."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

# A second difference this large, relative to the control, is taken for a jump.
JUMP = 0.05


class Grid(NamedTuple):
    axes: list[np.ndarray]
    fields: dict[str, np.ndarray]  # the value, then each control


def scale(answers):
    """What an error is relative to: the answer, or the spread of all answers if that is larger."""
    spread = np.nanstd(answers, ddof=1) if np.isfinite(answers).sum() > 1 else 0.0
    return np.maximum(np.abs(answers), spread or 1.0)


def exact(**answers) -> pd.DataFrame:
    """The table of a closed form or a quadrature."""
    table = pd.DataFrame(answers)
    return table.assign(**{f"{name}_error": 1e-10 * table[name].abs() for name in answers})


def extrapolated(grids: list[Grid], *points) -> pd.DataFrame:
    """Each field without its errors of first and second order, and beside it NAME_error.

    The error is the change that the last refinement made to the first-order extrapolation; for
    a control, the largest such change nearby. A control is NaN where it jumps within two cells of
    the coarsest grid.
    """
    points = [np.asarray(coordinate, float) for coordinate in points]
    answers, errors = {}, {}
    for name in grids[0].fields:
        coarse, middle, fine = (_interpolated(g.axes, g.fields[name], points) for g in grids)
        earlier, later = 2 * middle - coarse, 2 * fine - middle
        answer, error = later + (later - earlier) / 3, np.abs(later - earlier)
        if name != "value":
            bend = _bend(grids[-1].axes, grids[-1].fields[name], points)
            answer[bend > JUMP * scale(answer)] = np.nan
            # A grid rounds off a corner of a control, and there that change passes through zero.
            error = np.max([_change(grids, name, near) for near in _around(grids[0], points)], 0)
        answers[name], errors[f"{name}_error"] = answer, error
    return pd.DataFrame(answers | errors)


def _change(grids, name, points):
    coarse, middle, fine = (_interpolated(g.axes, g.fields[name], points) for g in grids)
    return np.abs(2 * fine - 3 * middle + coarse)


def _around(grid, points):
    """The points, and their neighbours up to three cells away along each axis."""
    yield points
    for n, nodes in enumerate(grid.axes):
        places = np.arange(len(nodes))
        for shift in (-3, -2, -1, 1, 2, 3) if len(nodes) > 8 else ():
            moved = np.interp(np.interp(points[n], nodes, places) + shift, places, nodes)
            yield [*points[:n], moved, *points[n + 1 :]]


def _interpolated(axes, field, points):
    """Cubics through the nearest nodes: unlike a spline's, their error at a corner stays local."""
    stencils = []
    for nodes, x in zip(axes, points, strict=True):
        if x.min() < nodes[0] or x.max() > nodes[-1]:
            raise ValueError(f"A state lies outside the grid from {nodes[0]} to {nodes[-1]}.")
        count = min(4, len(nodes))
        first = np.clip(np.searchsorted(nodes, x) - 2, 0, len(nodes) - count)
        near = nodes[first + np.arange(count)[:, None]]
        others = [np.delete(near, j, axis=0) for j in range(count)]
        weights = [((x - rest) / (near[j] - rest)).prod(0) for j, rest in enumerate(others)]
        stencils.append([(first + j, weight) for j, weight in enumerate(weights)])
    terms = (zip(*node, strict=True) for node in product(*stencils))
    return sum(field[index] * np.prod(weights, axis=0) for index, weights in terms)


def _bend(axes, field, points):
    """The largest second difference within eight cells, which are two of the coarsest grid's."""
    index = [np.searchsorted(nodes, x) for nodes, x in zip(axes, points, strict=True)]
    largest = np.zeros(len(points[0]))
    for n, nodes in enumerate(axes):
        if len(nodes) > 2:
            centres = np.clip(index[n] + np.arange(-8, 8)[:, None], 1, len(nodes) - 2)
            low, middle, high = (
                field[(*index[:n], centres + shift, *index[n + 1 :])] for shift in (-1, 0, 1)
            )
            largest = np.maximum(largest, np.abs(low - 2 * middle + high).max(0))
    return largest
