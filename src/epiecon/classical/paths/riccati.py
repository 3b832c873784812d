"""Newton steps along paths, by a backward and a forward sweep. Each path is a problem of its own.

The scheme is the implicit midpoint rule: z' = z + h·speed(m, v) with m = (z + z')/2. Costs are
minimised. Arrays are (paths, intervals, ...), and y stands for (m, v).
"""

from typing import NamedTuple

import numba
import numpy as np

from epiecon.numerics.arrays import Floats

compiled = numba.njit(cache=True, error_model="numpy")
LEAST_SHIFT, MAX_RESTARTS = 1e-5, 150


class Factors(NamedTuple):
    middle: Floats
    """The change of m by that of (z, v)."""
    bend: Floats
    """The curvature in y, with what was added to make the problem convex."""
    future: Floats
    """The curvature of the cost to go, at each node."""
    inverse: Floats
    """Of its curvature in v."""
    gain: Floats
    """The best change of v by that of z."""


@compiled
def _product(left: Floats, right: Floats, out: Floats) -> None:
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            out[i, j] = 0.0
        for k in range(left.shape[1]):
            for j in range(right.shape[1]):
                out[i, j] += left[i, k] * right[k, j]


@compiled
def _invert(a: Floats, definite: bool) -> bool:
    """In place, by Gauss-Jordan steps. If `definite`, it fails unless each pivot is positive."""
    for k in range(len(a)):
        pivot = a[k, k]
        if definite and not pivot > 0:
            return False
        if not definite and abs(pivot) < 1e-9:
            pivot = 1e-9
        a[k, k] = 1.0
        for j in range(len(a)):
            a[k, j] /= pivot
        for i in range(len(a)):
            if i != k:
                share, a[i, k] = a[i, k], 0.0
                for j in range(len(a)):
                    a[i, j] -= share * a[k, j]
    return True


@compiled
def factorise(
    motion: Floats, walls: Floats, metric: Floats, shift: Floats, factors: Factors
) -> np.ndarray:
    """`motion` is h/2 times the speed's slopes, and `walls` the curvature at the nodes.

    `bend` and the last `future` come filled. Where the rest of a path is not convex, `shift` times
    `metric` is added to it, and raised until it is. Returns whether that succeeded.
    """
    middle, bend, future, inverse, gain = factors
    paths, count, n, d = motion.shape
    sound = np.ones(paths, np.bool_)
    square, to_y, onward = np.empty((n, n)), np.zeros((d, d)), np.empty((n, d))
    turned, pulled, total = np.empty((d, d)), np.empty((n, d)), np.empty((d, d))
    for i in range(n, d):
        to_y[i, i] = 1.0
    for b in range(paths):
        for k in range(count):
            for i in range(n):
                for j in range(n):
                    square[i, j] = (i == j) - motion[b, k, i, j]
            _invert(square, False)
            _product(square, motion[b, k], middle[b, k])
            for i in range(n):
                middle[b, k, i, i] += 1.0
            for i in range(d):
                bend[b, k, i, i] += shift[b, k] * metric[b, k, i]
        k, restarts = count - 1, 0
        while k >= 0:
            for i in range(n):
                for j in range(d):
                    to_y[i, j] = middle[b, k, i, j]
                    onward[i, j] = 2 * to_y[i, j] - (i == j)
            _product(bend[b, k], to_y, turned)
            _product(future[b, k + 1], onward, pulled)
            for i in range(d):
                for j in range(d):
                    total[i, j] = turned[i, j] if i >= n else 0.0
                for r in range(n):
                    for j in range(d):
                        total[i, j] += to_y[r, i] * turned[r, j] + onward[r, i] * pulled[r, j]
            for i in range(d - n):
                for j in range(d - n):
                    inverse[b, k, i, j] = total[n + i, n + j]
            if not _invert(inverse[b, k], True):
                restarts += 1
                if restarts > MAX_RESTARTS:
                    sound[b] = False
                    break
                # Only the later part is to blame, so the first part keeps its quick convergence.
                wanted = max(4 * shift[b, k], LEAST_SHIFT)
                for j in range(k // 2, count):
                    extra = max(wanted - shift[b, j], 0.0)
                    shift[b, j] += extra
                    for i in range(d):
                        bend[b, j, i, i] += extra * metric[b, j, i]
                k = count - 1
                continue
            for i in range(d - n):
                for j in range(n):
                    gain[b, k, i, j] = 0.0
                    for r in range(d - n):
                        gain[b, k, i, j] -= inverse[b, k, i, r] * total[n + r, j]
            for i in range(n):
                for j in range(i + 1):
                    entry = total[i, j] + (walls[b, k, i] if i == j else 0.0)
                    for r in range(d - n):
                        entry += total[i, n + r] * gain[b, k, r, j]
                    future[b, k, i, j] = future[b, k, j, i] = entry
            k -= 1
    return sound


@compiled
def backward(
    factors: Factors, rows: np.ndarray, slope: Floats, push: Floats, defect: Floats
) -> tuple[Floats, Floats]:
    """The change of v if z stays, and the slope of the cost to go, for the paths in `rows`.

    `slope` is that of the cost in y, and `push` that in z at the nodes.
    """
    middle, bend, future, inverse, gain = factors
    paths, count, n = defect.shape
    d = slope.shape[2]
    plain, price = np.zeros((paths, count, d - n)), push.copy()
    moved, here, later, total = np.empty(n), np.empty(d), np.empty(n), np.empty(d)
    for p in range(paths):
        b = rows[p]
        for k in range(count - 1, -1, -1):
            for i in range(n):
                moved[i] = 0.0
                for j in range(n):
                    moved[i] += middle[b, k, i, j] * defect[p, k, j]
            for i in range(d):
                here[i] = slope[p, k, i]
                for j in range(n):
                    here[i] += bend[b, k, i, j] * moved[j] / 2
            for i in range(n):
                later[i] = price[p, k + 1, i]
                for j in range(n):
                    later[i] += future[b, k + 1, i, j] * moved[j]
            for i in range(d):
                total[i] = here[i] if i >= n else -later[i]
                for j in range(n):
                    total[i] += middle[b, k, j, i] * (here[j] + 2 * later[j])
            for r in range(d - n):
                for i in range(d - n):
                    plain[p, k, i] -= inverse[b, k, i, r] * total[n + r]
                for i in range(n):
                    total[i] += gain[b, k, r, i] * total[n + r]
            for i in range(n):
                price[p, k, i] += total[i]
    return plain, price


@compiled
def forward(
    factors: Factors,
    rows: np.ndarray,
    plain: Floats,
    defect: Floats,
    z: Floats,
    v: Floats,
    bounds: tuple[Floats, ...],
    reach: Floats,
) -> tuple[Floats, Floats]:
    """The changes of z and v. Each goes at most the share `reach` of the way to its bound, and
    later controls make up for that.
    """
    middle, gain = factors.middle, factors.gain
    z_low, z_high, v_low, v_high = bounds
    paths, count, n = defect.shape
    dz, dv = np.zeros(z.shape), plain.copy()
    for p in range(paths):
        b, most = rows[p], reach[rows[p]]
        for k in range(count):
            for i in range(v.shape[2]):
                for j in range(n):
                    dv[p, k, i] += gain[b, k, i, j] * dz[p, k, j]
                step = max(dv[p, k, i], most * (v_low[i] - v[p, k, i]))
                dv[p, k, i] = min(step, most * (v_high[i] - v[p, k, i]))
            for i in range(n):
                step = -dz[p, k, i]
                for j in range(n):
                    step += middle[b, k, i, j] * (2 * dz[p, k, j] + defect[p, k, j])
                for j in range(v.shape[2]):
                    step += 2 * middle[b, k, i, n + j] * dv[p, k, j]
                step = max(step, most * (z_low[k + 1, i] - z[p, k + 1, i]))
                dz[p, k + 1, i] = min(step, most * (z_high[k + 1, i] - z[p, k + 1, i]))
    return dz, dv
