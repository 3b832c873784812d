"""Standard errors of indirect inference, and whether they can be trusted."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from epiecon.hospitals.inference import Objective

_WIDEST_ERROR = 0.5
"""Of a logarithm or of log odds: the 95% interval then spans a factor of seven."""
_PROBE = 2.0
_PROBE_ROUNDS = 3
_RIDGE = 1e-6
"""Gives a direction that no moment sees a huge standard error, rather than none."""


class Linearised(NamedTuple):
    response: np.ndarray
    """Of the estimates to the moments."""
    covariance: np.ndarray
    errors: np.ndarray
    step: np.ndarray
    j_statistic: float
    spare_moments: int


def linearise(
    objective: Objective, point: np.ndarray, offset: np.ndarray, inflation: float
) -> Linearised:
    """Equation (A20), with the full covariance of the moments times `inflation`."""
    slopes, root = objective.slopes(point, (1, -1)), objective.root * np.sqrt(inflation)
    left, sizes, right = np.linalg.svd(objective.weigh @ slopes, full_matrices=False)
    inverse = right.T / np.maximum(sizes, _RIDGE) @ left.T
    response = inverse @ objective.weigh
    covariance = (response @ root) @ (response @ root).T
    misfit = objective.misfit(point, offset)
    gaps = np.linalg.solve(objective.weigh, misfit)
    # The part of the misfit that no change of parameters removes is χ² under any weights.
    whitened = solve_triangular(root, np.column_stack([gaps, slopes]), lower=True)
    unexplained = (
        whitened[:, 0] - whitened[:, 1:] @ np.linalg.lstsq(whitened[:, 1:], whitened[:, 0])[0]
    )
    errors, j_statistic = np.sqrt(np.diag(covariance)), float(unexplained @ unexplained)
    return Linearised(
        response, covariance, errors, -inverse @ misfit, j_statistic, len(gaps) - len(point)
    )


def weakness(objective: Objective, point: np.ndarray, linear: Linearised) -> np.ndarray:
    """True for a parameter whose error is wide, or over which the moments are far from linear."""
    origins, destinations = objective.regressions.pairs
    units = np.ones(len(point))
    units[2] = objective.economy.hours[origins, destinations].mean()
    wide = ~(linear.errors * units <= _WIDEST_ERROR)
    return np.array([wide[i] or _is_curved(objective, point, linear, i) for i in range(len(point))])


def _is_curved(objective: Objective, point: np.ndarray, linear: Linearised, index: int) -> bool:
    """Moments that imply a move of two standard errors should take about that move to produce.

    The other parameters follow, along the valley of the objective.
    """
    if (base := objective.state(point)) is None:
        return True
    moments = objective.regressions.exact(base)
    direction = linear.covariance[index] / linear.errors[index]
    for distance in (_PROBE, -_PROBE):
        move = distance * direction
        for _ in range(_PROBE_ROUNDS):
            if (state := objective.state(point + move, base)) is None:
                return True
            implied = linear.response @ (objective.regressions.exact(state) - moments)
            move += distance * direction - implied
        if abs(move[index] / linear.errors[index] - distance) > _PROBE / 4:
            return True
    return False
