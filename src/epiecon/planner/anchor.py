"""The steady state as a smooth function of a family's parameters: the network's scales."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from epiecon.numerics.sobol import unit_cube
from epiecon.planner.model import Planner
from epiecon.planner.saddle_path import steady_state
from epiecon.planner.steady_state import case_cost

DEGREE = 4
MIN_MEMBERS = 64


class Scales(NamedTuple):
    k: Tensor
    s: Tensor
    i: Tensor
    value: Tensor
    of_log_k: Tensor
    of_s: Tensor
    of_i: Tensor
    curvature: Tensor
    """The elasticity of V_log k in k."""
    case_cost: Tensor
    flow: Tensor
    """Consumption in units of utility."""


def member(model: Planner, family: Iterable[str], parameters: Iterable[float]) -> Planner:
    return model.replace(**dict(zip(family, map(float, parameters), strict=True)))


def scales_of(model: Planner) -> list[float]:
    steady = steady_state(model)
    of_k, of_s, of_i = steady.marginal
    curvature = 1 + steady.capital_elasticity
    case = case_cost(model, steady.k, steady.c)
    return [
        *steady.levels,
        steady.value,
        of_k * steady.k,
        of_s,
        of_i,
        curvature,
        case,
        of_k * steady.c,
    ]


class Anchor(torch.nn.Module):
    """Exact steady states at some members of the family, and a polynomial through them.

    A single model is a family with no parameters, one member and a constant polynomial.
    """

    ranges: Tensor
    members: Tensor
    exact: Tensor
    coefficients: Tensor

    def __init__(self, model: Planner, family: Mapping[str, tuple[float, float]]) -> None:
        super().__init__()
        ranges, members = np.array(list(family.values())).reshape(-1, 2), np.zeros((1, 0))
        self.powers = [
            p for p in product(range(DEGREE + 1), repeat=len(family)) if sum(p) <= DEGREE
        ]
        if family:
            count = max(MIN_MEMBERS, 2 * len(self.powers))
            unit = unit_cube(count, len(family), np.random.default_rng(0), edges=0.2)
            members = ranges[:, 0] + unit * np.diff(ranges).T
        exact = [scales_of(member(model, family, row)) for row in members]
        for name, array in {"ranges": ranges, "members": members, "exact": exact}.items():
            self.register_buffer(name, torch.tensor(array, dtype=torch.float64))
        fit = torch.linalg.lstsq(self._basis(self.members), self.exact, driver="gelsd")
        self.register_buffer("coefficients", fit.solution.clone())

    def forward(self, parameters: Tensor) -> Scales:
        if not len(self.ranges):
            return Scales(*self.coefficients[0])
        return Scales(*(self._basis(parameters) @ self.coefficients).unbind(1))

    def _basis(self, parameters: Tensor) -> Tensor:
        low, high = self.ranges.unbind(1)
        # Beyond the ranges a polynomial soon gives negative capital.
        unit = ((2 * parameters - low - high) / (high - low)).clamp(-1.2, 1.2)
        ladder = torch.stack([unit**power for power in range(DEGREE + 1)], 2)
        basis = unit.new_ones(len(unit), len(self.powers))
        for column, powers in enumerate(zip(*self.powers, strict=True)):
            basis = basis * ladder[:, column, list(powers)]
        return basis
