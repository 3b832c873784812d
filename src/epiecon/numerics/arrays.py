"""Writing an equation once for floats, NumPy arrays and torch tensors, without loading torch."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = Any
"""A float, a NumPy array or a torch tensor."""

Floats = NDArray[np.float64]


def namespace(array: Array) -> Any:
    """The module whose `log`, `exp`, `where` and `clip` apply to this array."""
    torch = sys.modules.get("torch")
    return torch if torch is not None and isinstance(array, torch.Tensor) else np
