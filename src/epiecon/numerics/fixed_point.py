"""Fixed points of smooth maps, by Anderson acceleration with a fall-back to plain iteration."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_SETBACK = 10.0
"""A residual this many times the best so far shows that extrapolation has gone astray."""
_RIDGE = 1e-12


@dataclass(frozen=True)
class FixedPoint:
    value: np.ndarray
    residual: float
    """The largest entry of |update(value) − value|."""
    iterations: int
    tolerance: float

    @property
    def converged(self) -> bool:
        return self.residual <= self.tolerance


def fixed_point(
    update: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    *,
    tolerance: float,
    max_iterations: int = 2000,
    memory: int = 20,
    reach: float = 1.0,
) -> FixedPoint:
    """Solve x = update(x) for a vector x, or return the best point found.

    Choose this when plain iteration converges, but slowly. Entries should be of like scale, such
    as logarithms: the map is trusted to be nearly linear over a distance `reach`. Extrapolation
    waits until steps are shorter than that, and never adds more than that to a step.
    """
    history = _History(memory, start.size)
    point = fallback = start
    best = FixedPoint(start, np.inf, 0, tolerance)
    fallback_size, extrapolated, plain_steps, setbacks = np.inf, False, 0, 0
    for iteration in range(1, max_iterations + 1):
        with np.errstate(all="ignore"):
            image = update(point)
            step = image - point
            residual, size = float(np.abs(step).max()), float(np.linalg.norm(step))
        if residual < best.residual:
            best = FixedPoint(point, residual, iteration, tolerance)
        if best.converged or not (extrapolated or np.isfinite(size)):
            break
        if extrapolated and not size < _SETBACK * fallback_size:
            setbacks += 1
            point, extrapolated, plain_steps = fallback, False, 5 * setbacks
            continue
        if size < fallback_size or not extrapolated:
            fallback, fallback_size = image, size
        plain_steps -= 1
        extrapolated = plain_steps < 0 and residual < reach
        if extrapolated:
            point = image + history.correction(image, step, reach)
        else:
            history.clear()
            point = image
    return FixedPoint(best.value, best.residual, iteration, tolerance)


class _History:
    """The latest differences of images and of steps, with the steps' inner products."""

    def __init__(self, memory: int, size: int) -> None:
        self._images = np.empty((memory, size))
        self._steps = np.empty((memory, size))
        self._products = np.empty((memory, memory))
        self.clear()

    def clear(self) -> None:
        self._count = 0
        self._latest: tuple[np.ndarray, np.ndarray] | None = None

    def correction(self, image: np.ndarray, step: np.ndarray, reach: float) -> np.ndarray:
        """The mix of past moves that best cancels `step`."""
        if self._latest is not None:
            self._add(image - self._latest[0], step - self._latest[1])
        self._latest = image, step
        used = min(self._count, len(self._steps))
        products = self._products[:used, :used] + _RIDGE * np.eye(used)
        correction = -np.linalg.solve(products, self._steps[:used] @ step) @ self._images[:used]
        return correction * (reach / max(reach, np.abs(correction).max()))

    def _add(self, image_change: np.ndarray, step_change: np.ndarray) -> None:
        length = np.linalg.norm(step_change)
        if length == 0:
            return
        slot = self._count % len(self._steps)
        self._images[slot], self._steps[slot] = image_change / length, step_change / length
        self._count += 1
        products = self._steps[: self._count] @ self._steps[slot]
        self._products[slot, : products.size] = self._products[: products.size, slot] = products
