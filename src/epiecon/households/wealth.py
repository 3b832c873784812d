"""Wealth grids."""

import numpy as np

from epiecon.numerics.arrays import Floats

CLUSTERING = 0.003


def wealth_grid(
    low: float, high: float, nodes: int, clustering: float = CLUSTERING, stretch: float = 0.0
) -> Floats:
    """Quadratic at the limit, where policies have a square root, and then uniform.

    Spacing that kept widening would add more numerical diffusion for the rich than for the poor,
    which biases inequality. Only a long tail is worth that: `stretch` widens the last cell by the
    factor cosh(stretch). A grid of 2 × nodes − 1 holds every node of this one.
    """
    height = np.hypot(np.linspace(0, 1, nodes), clustering) - clustering
    if stretch:
        height = np.sinh(stretch * height / height[-1])
    return low + (high - low) * height / height[-1]


def interpolate(wealth: Floats, table: Floats, at: Floats) -> Floats:
    """The rows of a table at other levels of wealth, continued linearly beyond the ends."""
    left = np.searchsorted(wealth[1:-1], at, side="right")
    share = (at - wealth[left]) / (wealth[left + 1] - wealth[left])
    return table[left] + share[:, None] * (table[left + 1] - table[left])


def cell_edges(wealth: Floats) -> Floats:
    return np.concatenate([wealth[:1], (wealth[:-1] + wealth[1:]) / 2, wealth[-1:]])


def point_mass(wealth: Floats, at: float) -> Floats:
    """Unit mass on the two nodes around a level of wealth, with that mean."""
    position = np.interp(at, wealth, np.arange(len(wealth)))
    return (1 - np.abs(np.arange(len(wealth)) - position)).clip(min=0)
