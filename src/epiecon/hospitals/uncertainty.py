"""Standard errors of indirect inference, and whether they can be trusted."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from epiecon.hospitals.inference import TRAVEL_KEYS, Objective

_WIDEST_ERROR = 0.5
"""Of a logarithm or of log odds: the 95% interval then spans a factor of seven."""
_PROBE = 2.0
_PROBE_ROUNDS = 3
_BLIND = 5.0
"""A direction with a wider error than this is not estimated, but held where the search left it."""


class Linearised(NamedTuple):
    response: np.ndarray
    """Of the estimates to the moments."""
    covariance: np.ndarray
    errors: np.ndarray
    """Infinite for a parameter that the moments do not see."""
    step: np.ndarray
    j_statistic: float
    spare_moments: int


def linearise(
    objective: Objective, point: np.ndarray, offset: np.ndarray, inflation: float
) -> Linearised:
    """Equation (A20), with the full covariance of the moments times `inflation`."""
    units, root = _units(objective, len(point)), objective.root * np.sqrt(inflation)
    slopes = objective.slopes(point, (1, -1)) / units
    _, sizes, directions = np.linalg.svd(solve_triangular(root, slopes, lower=True))
    seen, blind = directions[sizes > 1 / _BLIND].T, directions[sizes <= 1 / _BLIND].T
    response = seen @ np.linalg.pinv(objective.weigh @ slopes @ seen) @ objective.weigh
    response /= units[:, None]
    covariance = (response @ root) @ (response @ root).T
    hidden = _BLIND * np.linalg.norm(blind, axis=1)
    errors = np.hypot(np.sqrt(covariance.diagonal()), hidden / units)
    errors[hidden > _WIDEST_ERROR] = np.inf

    # The part of the misfit that no change of parameters removes is χ² under any weights.
    gaps = np.linalg.solve(objective.weigh, objective.misfit(point, offset))
    misfit, moves = (solve_triangular(root, part, lower=True) for part in (gaps, slopes @ seen))
    j_statistic = float(np.sum((misfit - moves @ np.linalg.pinv(moves) @ misfit) ** 2))
    spare = max(len(gaps) - len(objective.regressions.omitted) - seen.shape[1], 1)
    return Linearised(response, covariance, errors, -response @ gaps, j_statistic, spare)


def weakness(objective: Objective, point: np.ndarray, linear: Linearised) -> np.ndarray:
    """True for a parameter whose error is wide, or over which the moments are far from linear."""
    wide = ~(linear.errors * _units(objective, len(point)) <= _WIDEST_ERROR)
    return np.array([wide[i] or _is_curved(objective, point, linear, i) for i in range(len(point))])


def _units(objective: Objective, size: int) -> np.ndarray:
    """The travel slope counts by its effect on the mean trip."""
    units = np.ones(size)
    hours = objective.economy.hours[objective.regressions.pairs]
    units[TRAVEL_KEYS.index("travel_slope")] = hours.mean()
    return units


def _is_curved(objective: Objective, point: np.ndarray, linear: Linearised, index: int) -> bool:
    """Moments that imply a move of two standard errors should take about that move to produce.

    The other parameters follow, along the valley of the objective.
    """
    if (base := objective.state(point)) is None:
        return True
    moments = objective.regressions.exact(base)
    error = np.sqrt(linear.covariance[index, index])
    direction = linear.covariance[index] / error
    for distance in (_PROBE, -_PROBE):
        move = distance * direction
        for _ in range(_PROBE_ROUNDS):
            if (state := objective.state(point + move, base)) is None:
                return True
            implied = linear.response @ (objective.regressions.exact(state) - moments)
            move += distance * direction - implied
        if abs(move[index] / error - distance) > _PROBE / 4:
            return True
    return False
