"""Derivatives of the value from its nodes, and the Markov chain that stands for the motion."""

import itertools
from typing import NamedTuple

import numba
import numpy as np
from scipy import sparse

from epiecon.classical.grid.mesh import Mesh
from epiecon.numerics.arrays import Floats


class Slopes(NamedTuple):
    """In the coordinates y. Whatever would need a node beyond an edge is zero."""

    up: Floats
    down: Floats
    hessian: Floats | None


def slopes_of(mesh: Mesh, value: Floats, sharp: bool, curved: bool) -> Slopes:
    """One-sided slopes of the first order, or if `sharp` of the third where the value is smooth."""
    count = len(mesh.axes)
    up, down, second = np.zeros((3, count, mesh.size))
    for k, (axis, stride) in enumerate(zip(mesh.axes, mesh.strides, strict=True)):
        shape = -1, len(axis.nodes), stride
        parts = (part[k].reshape(shape) for part in (up, down, second))
        _along(np.ascontiguousarray(value).reshape(shape), axis.nodes, sharp, *parts)
    if not curved:
        return Slopes(up.T, down.T, None)
    hessian = np.zeros((mesh.size, count, count))
    for k in range(count):
        hessian[:, k, k] = second[k]
    for k, other in itertools.combinations(range(count), 2):
        mixed = _central(mesh, _central(mesh, value.reshape(mesh.shape), k), other)
        hessian[:, k, other] = hessian[:, other, k] = mixed.ravel()
    return Slopes(up.T, down.T, hessian)


def chain(mesh: Mesh, drift: Floats, covariance: Floats | None) -> sparse.csr_array:
    """The generator: upwind in the drift, central in the shocks, and closed at the edges."""
    bands: dict[int, Floats] = {}
    reaches = []
    for k, (axis, stride) in enumerate(zip(mesh.axes, mesh.strides, strict=True)):
        cells = np.diff(axis.nodes)
        above = np.append(cells, np.inf)[mesh.index[:, k]]
        below = np.append(np.inf, cells)[mesh.index[:, k]]
        reaches.append(above + below)
        spread = 0 if covariance is None else covariance[:, k, k] / reaches[k]
        bands[stride] = (np.maximum(drift[:, k], 0) + spread) / above
        bands[-stride] = (np.maximum(-drift[:, k], 0) + spread) / below
    bands[0] = -sum(bands.values(), np.zeros(mesh.size))
    for k, other in itertools.combinations(range(len(mesh.axes)), 2):
        if covariance is not None and covariance[:, k, other].any():
            weight = covariance[:, k, other] / (reaches[k] * reaches[other])
            for a, b in itertools.product((1, -1), repeat=2):
                bands[a * mesh.strides[k] + b * mesh.strides[other]] = a * b * weight
    offsets = np.array(sorted(bands), dtype=np.int32)
    weights = np.column_stack([bands[offset] for offset in offsets])
    columns = np.arange(mesh.size, dtype=np.int32)[:, None] + offsets
    kept = (weights != 0) | (offsets == 0)
    starts = np.append(0, np.cumsum(kept.sum(1))).astype(np.int32)
    return sparse.csr_array((weights[kept], columns[kept], starts), shape=(mesh.size,) * 2)


def _central(mesh: Mesh, field: Floats, k: int) -> Floats:
    nodes, slope = mesh.axes[k].nodes, np.zeros_like(field)
    along = np.moveaxis(field, k + 1, -1)
    inner = (along[..., 2:] - along[..., :-2]) / (nodes[2:] - nodes[:-2])
    np.moveaxis(slope, k + 1, -1)[..., 1:-1] = inner
    return slope


@numba.njit(cache=True, error_model="numpy")
def _along(value: Floats, y: Floats, sharp: bool, up: Floats, down: Floats, second: Floats) -> None:
    """Differences along the middle axis.

    A cell's slope is corrected by the curvatures at its two ends, and less the more they differ
    (van Albada's limiter). At a corner of the value the monotone slope is left.
    """
    last = len(y) - 1
    for a in range(value.shape[0]):
        for i in range(last):
            for b in range(value.shape[2]):
                slope = (value[a, i + 1, b] - value[a, i, b]) / (y[i + 1] - y[i])
                up[a, i, b] = down[a, i + 1, b] = slope
                if i:
                    second[a, i, b] = 2 * (slope - down[a, i, b]) / (y[i + 1] - y[i - 1])
        for i in range(last if sharp else 0):
            cell, first = y[i + 1] - y[i], min(max(i, 1), last - 2)
            span = y[first + 2] - y[first - 1]
            onward = (y[i] - y[i - 1]) / span if 0 < i < last - 1 else min(i, 1.0)
            back = 1 - (y[i + 2] - y[i + 1]) / span if 0 < i < last - 1 else onward
            for b in range(value.shape[2]):
                near, far = second[a, first, b], second[a, first + 1, b]
                if near * far > 0:
                    trusted = cell / (near / far + far / near)
                    up[a, i, b] -= trusted * (near + onward * (far - near))
                    down[a, i + 1, b] += trusted * (near + back * (far - near))
