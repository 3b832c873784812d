"""Damped least-squares solves with one Jacobian, whose rows may be spread over processes."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from epiecon.hjb.processes import ALONE, Processes

PANEL = 128


def lower_gram(matrix: Tensor, processes: Processes = ALONE) -> Tensor:
    """The lower triangle of matrixᵀ·matrix, for about half the work and traffic of the whole."""
    size = matrix.shape[1]
    gram, panels = matrix.new_zeros(size, size), []
    for first in range(0, size, PANEL):
        last = first + PANEL
        panels.append(gram[first:last, :last])
        torch.mm(matrix[:, first:last].T, matrix[:, :last], out=panels[-1])
    processes.total_each(panels)
    return gram


class NormalEquations:
    """In weight space, or in residual space if that is smaller."""

    def __init__(self, jacobian: Tensor, processes: Processes = ALONE) -> None:
        self.jacobian, self.processes = jacobian, processes
        # Residual space would need every process's rows in one place.
        self.by_points = processes.count == 1 and jacobian.shape[0] < jacobian.shape[1]
        self.gram = lower_gram(jacobian.T if self.by_points else jacobian, processes)
        self.diagonal = self.gram.diagonal().clone()

    def factorised(self, dampings: Sequence[float]) -> Iterator[float]:
        """Make `solve` use each damping in turn, passing over those too small to factorise.

        A step usually tries several, so each process factorises a different one at the same time.
        """
        rank, count = self.processes.rank, self.processes.count
        for first in range(0, len(dampings), count):
            batch = dampings[first : first + count]
            sound = self.gram.new_zeros(len(batch))
            if rank < len(batch):
                sound[rank] = self._factorise(batch[rank])
            for owner in self.processes.total(sound).nonzero()[:, 0].tolist():
                self.owner = owner
                yield batch[owner]

    def solve(self, residuals: Tensor) -> Tensor:
        """The damped change of weights that would produce these residuals."""
        if self.by_points:
            return self._divide(residuals) @ self.jacobian
        vector = self.processes.total(residuals @ self.jacobian)
        if self.processes.rank == self.owner:
            vector = self._divide(vector)
        return self.processes.broadcast(vector, self.owner)

    def _factorise(self, damping: float) -> bool:
        self.gram.diagonal().copy_(self.diagonal + damping)
        # The transpose is in LAPACK's order, which saves a copy.
        self.factor, failure = torch.linalg.cholesky_ex(self.gram.mT, upper=True)
        return not failure

    def _divide(self, vector: Tensor) -> Tensor:
        half = torch.linalg.solve_triangular(self.factor.mT, vector[:, None], upper=False)
        return torch.linalg.solve_triangular(self.factor, half, upper=True)[:, 0]
