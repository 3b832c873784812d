"""Linear equations in the generator A of wealth and state under a policy.

Ordered by wealth and then state, A is banded. States are eliminated from the top as Grassmann,
Taksar and Heyman do, with no subtraction, so that mass is kept and tails stay accurate.
"""

import numba
import numpy as np

from epiecon.households.snapshot import Policy, Setting
from epiecon.numerics.arrays import Floats

_NEGLIGIBLE = 1e-150
"""Masses are cut off here, because arithmetic near underflow is very slow."""


class Resolvent:
    """The factors of shift − A."""

    def __init__(self, setting: Setting, policy: Policy, shift: float) -> None:
        self._band = _factor(setting.wealth, policy.saving, policy.rates, setting.links, shift)

    def backward(self, flow: Floats) -> Floats:
        """The present value of a flow: x with (shift − A) x = flow."""
        return _backward(self._band, flow.ravel()).reshape(flow.shape)

    def forward(self, inflow: Floats) -> Floats:
        """The mass that an inflow sustains: g with (shift − A*) g = inflow."""
        return _forward(self._band, inflow.ravel()).reshape(inflow.shape)


def stationary_mass(setting: Setting, policy: Policy) -> Floats:
    """The distribution that the policy keeps unchanged."""
    mass = Resolvent(setting, policy, 0.0).forward(np.zeros(policy.saving.shape))
    return mass / mass.sum()


def expected_change(setting: Setting, policy: Policy, quantity: Floats) -> Floats:
    """A times a quantity, written apart from the factors so that it can check them."""
    slope = np.diff(quantity, axis=0) / np.diff(setting.wealth)[:, None]
    change = np.zeros_like(quantity)
    change[:-1] += policy.saving[:-1].clip(min=0) * slope
    change[1:] += policy.saving[1:].clip(max=0) * slope
    for (source, target), rate in zip(setting.links, policy.rates.T, strict=True):
        change[:, source] += rate * (quantity[:, target] - quantity[:, source])
    return change


@numba.njit(cache=True, error_model="numpy")
def _factor(
    wealth: Floats, saving: Floats, rates: Floats, links: np.ndarray, shift: float
) -> Floats:
    """Row k + width has the rates from k to its neighbours, around the inverse of its pivot."""
    nodes, width = saving.shape
    band = np.zeros(((nodes + 1) * width, 2 * width + 1))
    for i in range(nodes):
        first = (i + 1) * width
        for j in range(width):
            if saving[i, j] > 0 and i < nodes - 1:
                band[first + j, 2 * width] = saving[i, j] / (wealth[i + 1] - wealth[i])
            elif saving[i, j] < 0 and i > 0:
                band[first + j, 0] = saving[i, j] / (wealth[i - 1] - wealth[i])
        for n in range(len(links)):
            band[first + links[n, 0], width + links[n, 1] - links[n, 0]] += rates[i, n]
    leak = np.full(len(band), shift)
    for k in range(len(band) - 1, width - 1, -1):
        pivot = leak[k]
        for d in range(width):
            pivot += band[k, d]
        inverse = 1 / pivot if pivot > 0 else 0.0
        band[k, width] = inverse
        for up in range(1, width + 1):
            share = band[k - up, width + up] * inverse
            if share != 0:
                band[k - up, width + up] = share
                leak[k - up] += share * leak[k]
                for d in range(width):
                    band[k - up, d + up] += share * band[k, d]
    return band


@numba.njit(cache=True, error_model="numpy")
def _backward(band: Floats, flow: Floats) -> Floats:
    width = len(band) - len(flow)
    x = np.zeros(len(band))
    for k in range(len(band) - 1, width - 1, -1):
        x[k] += flow[k - width]
        for up in range(1, width + 1):
            x[k - up] += band[k - up, width + up] * x[k]
    for k in range(width, len(band)):
        total = x[k]
        for d in range(width):
            total += band[k, d] * x[k - width + d]
        x[k] = total * band[k, width]
    return x[width:]


@numba.njit(cache=True, error_model="numpy")
def _forward(band: Floats, inflow: Floats) -> Floats:
    width = len(band) - len(inflow)
    g = np.zeros(len(band))
    start = width
    for k in range(len(band) - 1, width - 1, -1):
        if band[k, width] == 0:
            # With no shift, this is the lowest state that households return to.
            g[k], start = 1.0, k
            break
        total = (g[k] + inflow[k - width]) * band[k, width]
        g[k] = total if abs(total) > _NEGLIGIBLE else 0.0
        for d in range(width):
            g[k - width + d] += g[k] * band[k, d]
    for k in range(start, len(band)):
        total = g[k]
        for up in range(width, 0, -1):
            total += g[k - up] * band[k - up, width + up]
        g[k] = total if abs(total) > _NEGLIGIBLE else 0.0
        if total > 1 / _NEGLIGIBLE:
            for below in range(k + 1):
                g[below] /= total
    return g[width:]
