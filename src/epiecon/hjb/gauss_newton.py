"""Levenberg-Marquardt steps, bent to follow the curved valley of the loss.

Choose this optimiser up to a few thousand weights. A step costs points × weights², and gains
digits that first-order methods never reach.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from epiecon.hjb.least_squares import LeastSquares

Total = Callable[[Tensor], Tensor]
"""Adds a tensor up over all processes."""

PANEL = 128
MAX_TRIALS = 12
MAX_BENDS = 3
EASING, STIFFENING = 3.0, 2.5
MIN_DAMPING, MAX_DAMPING = 1e-24, 1e6


def lower_gram(matrix: Tensor) -> Tensor:
    """The lower triangle of matrixᵀ·matrix, for about half the work of the whole."""
    size = matrix.shape[1]
    gram = matrix.new_zeros(size, size)
    for first in range(0, size, PANEL):
        last = first + PANEL
        torch.mm(matrix[:, first:last].T, matrix[:, :last], out=gram[first:last, :last])
    return gram


class NormalEquations:
    """Damped least-squares solves with one Jacobian, in the smaller of its two spaces."""

    def __init__(self, jacobian: Tensor, total: Total | None) -> None:
        self.jacobian, self.total = jacobian, total or (lambda tensor: tensor)
        # Residual space would need every process's rows in one place.
        self.by_points = total is None and jacobian.shape[0] < jacobian.shape[1]
        self.gram = self.total(lower_gram(jacobian.T if self.by_points else jacobian))
        self.diagonal = self.gram.diagonal().clone()

    def factorise(self, damping: float) -> bool:
        self.gram.diagonal().copy_(self.diagonal + damping)
        # The transpose is in LAPACK's order, which saves a copy.
        self.factor, failure = torch.linalg.cholesky_ex(self.gram.mT, upper=True)
        return not failure

    def solve(self, residuals: Tensor) -> Tensor:
        """The damped change of weights that would produce these residuals."""
        if self.by_points:
            return self._divide(residuals) @ self.jacobian
        return self._divide(self.total(residuals @ self.jacobian))

    def _divide(self, vector: Tensor) -> Tensor:
        half = torch.linalg.solve_triangular(self.factor.mT, vector[:, None], upper=False)
        return torch.linalg.solve_triangular(self.factor, half, upper=True)[:, 0]


class LevenbergMarquardt(torch.optim.Optimizer):
    """The closure of `step` returns the system to solve; no backward pass is involved."""

    def __init__(
        self, parameters: Iterable[Tensor], total: Total | None = None, damping: float = 1e-4
    ) -> None:
        super().__init__(parameters, {"damping": damping})
        self.total = total

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        """Take the first step that lowers the loss, damping more after each that does not."""
        system: LeastSquares = closure()
        network, group = system.network, self.param_groups[0]
        weights = network.flat()
        residuals, jacobian = system.linearise(network.unflatten(weights))
        equations, loss = NormalEquations(jacobian, self.total), self._loss(residuals)
        for _ in range(MAX_TRIALS):
            if equations.factorise(group["damping"]):
                trial, trial_loss = self._bent_step(system, equations, weights, residuals, loss)
                if trial_loss < loss:
                    network.assign(trial)
                    group["damping"] = max(group["damping"] / EASING, MIN_DAMPING)
                    loss = trial_loss
                    break
            group["damping"] = min(group["damping"] * STIFFENING, MAX_DAMPING)
        group["loss"] = loss
        return loss

    def _bent_step(
        self,
        system: LeastSquares,
        equations: NormalEquations,
        weights: Tensor,
        residuals: Tensor,
        loss: float,
    ) -> tuple[Tensor, float]:
        """Pull the residuals back to their linear forecast, reusing the factorisation.

        The first pull is the geodesic acceleration; later ones add the higher orders.
        """
        velocity = -equations.solve(residuals)
        forecast = residuals + equations.jacobian @ velocity
        promised = loss - self._loss(forecast)
        best = trial = weights + velocity
        lowest = float("inf")
        for bends in range(MAX_BENDS + 1):
            reached = system.residuals(system.network.unflatten(trial))
            trial_loss = self._loss(reached)
            if not trial_loss < lowest:
                break
            best, lowest = trial, trial_loss
            if loss - lowest > 0.8 * promised or bends == MAX_BENDS:
                break
            trial = trial - equations.solve(reached - forecast)
        return best, lowest

    def _loss(self, residuals: Tensor) -> float:
        loss = residuals @ residuals
        return float(self.total(loss) if self.total else loss)
