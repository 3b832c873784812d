"""Wealth grids."""

import numpy as np
from pydantic import Field

from epiecon.numerics.arrays import Floats
from epiecon.runs.config import Section

CLUSTERING = 0.003


class GridSettings(Section):
    extrapolate: bool = True
    """Report the limit of ever finer grids; otherwise one plain grid, with its error."""
    nodes: int = Field(1000, ge=20, le=1_000_000)
    """Of the plain grid, or of the coarsest in the extrapolation."""
    max_nodes: int = Field(600_000, ge=100, le=20_000_000)
    """After the first four grids, refinement stops at the tolerance or at this size."""
    max_wealth: float | None = Field(None, gt=0)
    """By default it grows until almost nobody is near it."""
    clustering: float = Field(CLUSTERING, ge=0, le=100)
    """The share of nodes over which spacing widens from the borrowing limit; 0 is uniform."""


class OutbreakGrid(GridSettings):
    nodes: int = Field(500, ge=20, le=1_000_000)


def wealth_grid(low: float, high: float, nodes: int, clustering: float = CLUSTERING) -> Floats:
    """Quadratic at the limit, where policies have a square root, and then uniform.

    Spacing that kept widening would add more numerical diffusion for the rich than for the poor,
    which biases inequality. A grid of 2 × nodes − 1 holds every node of this one.
    """
    height = np.hypot(np.linspace(0, 1, nodes), clustering) - clustering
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
