"""Following a deterministic problem's policy, and the utility that it really earns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from epiecon.hjb.value import ValueFunction
from epiecon.numerics.arrays import Floats
from epiecon.numerics.ode import Paths, integrate


def follow(
    value: ValueFunction,
    starts: Floats,
    horizon: float | Floats,
    tolerance: Floats,
    **options: Any,
) -> Paths:
    """Paths of the states, followed by two more variables: utility so far, and discounting.

    `tolerance` covers the states and the utility.
    """
    problem = value.problem

    def rates(_: Floats, y: Floats) -> Floats:
        x, discounting = value.tensor(y[:, :-2]), value.tensor(y[:, -1])
        u = value.controls(x)
        earned = problem.payoff(x, u) * torch.exp(-discounting)
        discount = problem.discount(x) + torch.zeros_like(earned)
        return torch.column_stack([problem.drift(x, u), earned, discount]).cpu().double().numpy()

    extended = np.column_stack([starts, np.zeros((len(starts), 2))])
    return integrate(rates, extended, horizon, np.append(tolerance, 1e-6), **options)


def realised_utility(paths: Paths, final_value: Callable[[Floats], Floats]) -> Floats:
    """Utility earned plus the discounted value of the last state; NaN where a path broke down."""
    last = paths.y[-1]
    total = last[:, -2] + np.exp(-last[:, -1]) * final_value(last[:, :-2])
    return np.where(paths.finished, total, np.nan)
