"""Several arrays as one vector, for solvers that know only vectors."""

from collections.abc import Sequence

import numpy as np

Arrays = Sequence[np.ndarray]


def pack(arrays: Arrays) -> np.ndarray:
    return np.concatenate(arrays, axis=None)


def unpack(vector: np.ndarray, like: Arrays) -> Arrays:
    """Views of the vector, in the shapes of `like`."""
    parts = np.split(vector, np.cumsum([array.size for array in like[:-1]]))
    return [part.reshape(array.shape) for part, array in zip(parts, like, strict=True)]
