"""Richardson extrapolation, with a cautious estimate of its error."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np


class Estimate(NamedTuple):
    """A number, an array or a pandas object, and a bound on the size of its error."""

    value: Any
    error: Any


def extrapolate(values: Sequence[Any], orders: Sequence[int]) -> Estimate:
    """The limit of values whose step halves each time, and whose error has terms of these orders.

    Each order needs one value, and the limit and its error one more each. The error is the largest
    change that the last halving made to any extrapolation, so one lucky agreement cannot hide it.
    Later stages count three times more each: they move most where steps are still too long.
    """
    if len(values) < len(orders) + 2:
        raise ValueError(f"{len(orders)} orders need {len(orders) + 2} values")
    error = 0.0
    for stage, order in enumerate(orders):
        values = [fine + (fine - coarse) / (2**order - 1) for coarse, fine in pairwise(values)]
        error = np.maximum(3**stage * abs(values[-1] - values[-2]), error)
    return Estimate(values[-1], error)
