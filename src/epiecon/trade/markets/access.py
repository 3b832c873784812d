"""How freely goods move: the weights K = τ^(−ε), from each origin to each destination.

The solver needs only products with K, so each kind of access stores it in its own way. Products
leave out a region's sales to itself, which keeps small trade flows accurate. Arrays are regions
by sectors unless they say otherwise.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np


class Access(Protocol):
    @property
    def own(self) -> np.ndarray | float:
        """The weight of a region's sales to itself."""

    def inbound(self, supply: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Σ_o supply_o K_od over other regions: with tariffs, and net of them."""

    def outbound(self, demand: np.ndarray) -> np.ndarray:
        """Σ_d K_od demand_d over other regions, net of tariffs."""

    def matrices(self, sector: int) -> tuple[np.ndarray, np.ndarray | float]:
        """One sector's weights in full, origins by destinations, and its tariffs."""


@dataclass(frozen=True)
class BilateralAccess:
    """Any weights and tariffs, each as sectors by origins by destinations."""

    weights: np.ndarray
    tariffs: np.ndarray

    @cached_property
    def own(self) -> np.ndarray:
        return np.diagonal(self.weights, axis1=1, axis2=2).T

    @cached_property
    def _gross(self) -> np.ndarray:
        return self.weights * (1 - np.eye(self.weights.shape[1]))

    @cached_property
    def _net(self) -> np.ndarray:
        return self._gross / (1 + self.tariffs)

    def inbound(self, supply: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = supply.T[:, None, :]
        return (rows @ self._gross)[:, 0].T, (rows @ self._net)[:, 0].T

    def outbound(self, demand: np.ndarray) -> np.ndarray:
        return (self._net @ demand.T[:, :, None])[:, :, 0].T

    def matrices(self, sector: int) -> tuple[np.ndarray, np.ndarray]:
        return self.weights[sector], self.tariffs[sector]


@dataclass(frozen=True)
class Border:
    """Access to the rest of the world: each region's way to the border, then the crossing."""

    inland: np.ndarray
    exporting: np.ndarray
    """By sector, as is `importing`."""
    importing: np.ndarray


@dataclass(frozen=True)
class NetworkAccess:
    """Sectors share one symmetric geography, so a single matrix product serves them all.

    With a border, the rest of the world is the last region.
    """

    geography: np.ndarray
    """Domestic origins by destinations, with a zero diagonal."""
    tradability: np.ndarray
    """By sector; zero where it is not traded."""
    border: Border | None = None
    own = 1.0

    def inbound(self, supply: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total = self._spread(supply, towards_origin=False)
        return total, total

    def outbound(self, demand: np.ndarray) -> np.ndarray:
        return self._spread(demand, towards_origin=True)

    def matrices(self, sector: int) -> tuple[np.ndarray, float]:
        weights = self.geography * self.tradability[sector]
        if self.border:
            weights = np.pad(weights, (0, 1))
            weights[:-1, -1] = self.border.inland[:, sector] * self.border.exporting[sector]
            weights[-1, :-1] = self.border.inland[:, sector] * self.border.importing[sector]
        np.fill_diagonal(weights, self.own)
        return weights, 0.0

    def with_crossing(self, exporting: np.ndarray, importing: np.ndarray) -> "NetworkAccess":
        return replace(
            self, border=self.border and Border(self.border.inland, exporting, importing)
        )

    def _spread(self, values: np.ndarray, towards_origin: bool) -> np.ndarray:
        domestic = values[: len(self.geography)]
        total = self.geography @ domestic * self.tradability
        if not self.border:
            return total
        to_world, from_world = self.border.exporting, self.border.importing
        if towards_origin:
            to_world, from_world = from_world, to_world
        total += self.border.inland * (from_world * values[-1])
        return np.vstack([total, to_world * np.einsum("ds,ds->s", self.border.inland, domestic)])
