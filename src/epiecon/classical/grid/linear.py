"""The value of a fixed policy: a sparse system whose matrix is that of a discounted chain."""

import itertools

import numba
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from epiecon.classical.grid.mesh import Mesh
from epiecon.numerics.arrays import Floats

RESTART = 20


class Solver:
    def __init__(self, mesh: Mesh) -> None:
        count = len(mesh.free)
        self.direct = count <= 1 or mesh.size <= 1000 or (count == 2 and len(mesh.dates) == 1)
        # Some sweep runs against the motion, whichever way that goes.
        nodes = np.arange(mesh.size, dtype=np.int32).reshape(
            -1, *(mesh.shape[k + 1] for k in mesh.free)
        )
        ways = () if self.direct else itertools.product((1, -1), repeat=count)
        self.orders = np.array([nodes[:, *(np.s_[::w] for w in way)].ravel() for way in ways])

    def prepare(self, matrix: sparse.csr_array, size: Floats) -> None:
        """`size` is that of the value, which may differ by many orders between nodes."""
        self.size, self.weight = size, 1 / (matrix.diagonal() * size)
        entries = matrix.data * size[matrix.indices] * self.weight.repeat(np.diff(matrix.indptr))
        self.matrix = sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
        if self.direct:
            self.factors = splu(
                self.matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, panel_size=4, relax=4
            )

    def __call__(self, source: Floats, precision: float = 0.02) -> Floats:
        source = source * self.weight
        if self.direct:
            return self.size * self.factors.solve(source, "T")
        # Judged after the sweeps, a residual is close to the error that it leaves.
        swept = LinearOperator(
            self.matrix.shape, lambda v: self._sweep(self.matrix @ v), dtype=float
        )
        found, _ = gmres(swept, self._sweep(source), rtol=precision, restart=RESTART, maxiter=4)
        return self.size * found

    def _sweep(self, source: Floats) -> Floats:
        matrix = self.matrix
        return _gauss_seidel(matrix.indptr, matrix.indices, matrix.data, source, self.orders)


@numba.njit(cache=True, error_model="numpy")
def _gauss_seidel(
    starts: np.ndarray, columns: np.ndarray, entries: Floats, source: Floats, orders: np.ndarray
) -> Floats:
    """For a matrix with a unit diagonal."""
    found = np.zeros(len(source))
    for sweep in range(len(orders)):
        for row in orders[sweep]:
            left = source[row]
            for place in range(starts[row], starts[row + 1]):
                left -= entries[place] * found[columns[place]]
            found[row] += left
    return found
