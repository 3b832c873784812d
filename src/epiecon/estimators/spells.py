"""The rows of a duration model: when each is at risk, and how it ends."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_ROUNDING = float(np.sqrt(np.finfo(float).eps))


@dataclass(frozen=True)
class Spells:
    """A row is at risk after its entry, up to and including its stop."""

    strata: np.ndarray
    entry: np.ndarray | None
    stop: np.ndarray
    died: np.ndarray
    weights: np.ndarray


def without_rounding(times: np.ndarray) -> np.ndarray:
    """Times that differ by rounding error become the least of them, as with R's `timefix`.

    R also joins any two within 1.5e-8, which would join all times that are in a very large unit.
    """
    codes, distinct = pd.factorize(times.ravel(), sort=True)
    size = np.abs(distinct).mean()
    is_new = np.append(True, np.diff(distinct) > _ROUNDING * max(size, min(1.0, 1e3 * size)))
    return distinct[is_new][np.cumsum(is_new) - 1][codes].reshape(times.shape)
