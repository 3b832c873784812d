"""Newton's method for a log-likelihood on the columns of a basis."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from epiecon.runs.errors import ConvergenceError

SEPARATION_ADVICE = "It may predict the outcome perfectly, with other terms: drop or merge it."
_MAX_STEPS = 100
_TOLERANCE = 1e-9
_LONGEST_STEP = 3.0
_FLAT = 1e-12
"""A curvature this small, next to the largest at the start, belongs to no finite optimum."""


class Point(NamedTuple):
    loglik: float
    score: np.ndarray
    information: np.ndarray
    detail: Any = None
    """Whatever the model wants to keep of its work."""


def maximise(
    evaluate: Callable[[np.ndarray], Point],
    start: np.ndarray,
    transform: np.ndarray,
    names: Sequence[str],
    advice: str = SEPARATION_ADVICE,
) -> tuple[np.ndarray, Point]:
    """The maximiser, and the point there. `transform` and `names` serve the error message."""
    with np.errstate(all="ignore"):
        solution, point = start, evaluate(start)
    floor, step = _FLAT * np.abs(point.information).max(), np.ones_like(start)
    for _ in range(_MAX_STEPS):
        if not _is_finite(point):
            break
        curvatures, axes = np.linalg.eigh(point.information)
        if np.abs(curvatures).min() <= floor:
            step = axes[:, np.abs(curvatures).argmin()]
            break
        # Where the likelihood is not concave, the absolute values still point uphill.
        step = axes @ (axes.T @ point.score / np.abs(curvatures))
        length = float(np.linalg.norm(step))
        if length < _TOLERANCE and curvatures[0] > 0:
            return solution, point
        longest = max(_LONGEST_STEP, float(np.linalg.norm(solution)))
        move, point = _search(evaluate, solution, point, step / max(1, length / longest))
        solution = solution + move
    drift = np.abs(transform @ step) / np.linalg.norm(transform, axis=1)
    moving = int(drift.argmax())
    raise ConvergenceError(
        f"The fit did not converge: the likelihood is flat or still rising along "
        f"'{names[moving]}', now {(transform @ solution)[moving]:.3g}, with a score of "
        f"{np.linalg.norm(point.score):.1e}. {advice}"
    )


def _search(
    evaluate: Callable[[np.ndarray], Point], solution: np.ndarray, point: Point, step: np.ndarray
) -> tuple[np.ndarray, Point]:
    # Close to the optimum, the gain is smaller than the likelihood's rounding error.
    is_tiny = point.score @ step < 1e-4 and np.linalg.norm(step) < 1e-3
    for _ in range(30):
        with np.errstate(all="ignore"):
            trial = evaluate(solution + step)
        if _is_finite(trial) and (is_tiny or trial.loglik >= point.loglik - 1e-9):
            return step, trial
        step = step / 2
    return 0 * step, point


def _is_finite(point: Point) -> bool:
    return bool(np.isfinite(point.loglik) and np.isfinite(point.information).all())
