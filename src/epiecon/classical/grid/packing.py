"""Errors need two digits and a vast range, so they are stored as logarithms in two bytes."""

import numpy as np

from epiecon.numerics.arrays import Floats

STEPS = 32
"""For each doubling."""
ZERO = np.iinfo(np.int16).min


def packed(sizes: Floats) -> np.ndarray:
    """Rounded up. What was unpacked is packed to the same again."""
    with np.errstate(divide="ignore"):
        return np.maximum(np.ceil(STEPS * np.log2(sizes) - 1e-6), ZERO).astype(np.int16)


def unpacked(steps: np.ndarray) -> Floats:
    return np.where(steps == ZERO, 0, np.exp2(steps / STEPS))


def single(numbers: Floats) -> np.ndarray:
    most = np.finfo(np.float32).max
    return np.clip(numbers, -most, most).astype(np.float32)
