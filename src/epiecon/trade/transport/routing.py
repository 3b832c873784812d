"""Sums over all paths: B = (I − A)⁻¹, where A holds each link's cost to the power −θ.

An entry of B falls like exp(−θ × cost), and on a continent leaves the range of a double. So B is
kept as logarithms, and worked on in frames: around a centre, entry (k, l) of both A and B is
multiplied by exp(p_l − p_k), with p the log cost from the centre. That leaves every ratio of path
sums unchanged, and brings the rows of all nearby origins into range.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import eigsh, splu
from scipy.special import gammaln

from epiecon.runs.checks import Check
from epiecon.runs.errors import InputError
from epiecon.runs.memory import require_memory
from epiecon.trade.model import RoadParameters
from epiecon.trade.naming import listing
from epiecon.trade.transport.network import ENDS, Network, log_road_cost

_FRAME_RADIUS = 120.0
"""In θ × log cost. Second derivatives reach exp(4 × radius), which must fit in a double."""
_MAX_SPECTRAL_RADIUS = 1 - 1e-6
_MATRICES_HELD = 24


class Frame(NamedTuple):
    rows: np.ndarray
    """Which of the origins that were asked for it serves."""
    potential: np.ndarray
    weight: np.ndarray
    """The scaled entry of A on each arc."""
    path_sum: np.ndarray
    """The scaled B."""


@dataclass(frozen=True)
class Routes:
    network: Network
    elasticity: float
    links: np.ndarray
    """The two ends of each link. Its arcs, one each way, are numbered link and link + links."""
    log_weight: np.ndarray
    log_path_sum: np.ndarray

    @cached_property
    def arcs(self) -> tuple[np.ndarray, np.ndarray]:
        return _arcs(self.links)

    @cached_property
    def log_cost(self) -> np.ndarray:
        """Equation (4): the expected cost by road between nodes; 1 within a node."""
        log_cost = log_frechet_mean(self.elasticity) - self.log_path_sum / self.elasticity
        np.fill_diagonal(log_cost, 0)
        return log_cost

    def link_numbers(self, ends: np.ndarray) -> np.ndarray:
        """The link between each pair of ends, or −1 if there is none."""
        known = pd.MultiIndex.from_arrays(self.links.T)
        return known.get_indexer(pd.MultiIndex.from_arrays(ends.T))

    def frames(self, origins: np.ndarray) -> Iterator[Frame]:
        for rows, potential in _neighbourhoods(origins, lambda node: -self.log_path_sum[node]):
            weight = _scaled_weights(self.links, self.log_weight, potential)
            path_sum = np.exp(self.log_path_sum + potential - potential[:, None])
            yield Frame(rows, potential, weight, path_sum)


def log_frechet_mean(elasticity: float) -> float:
    """log Γ((θ − 1) / θ), the mean of the taste shocks behind a choice."""
    return float(gammaln(1 - 1 / elasticity))


def log_road_weight(roads: pd.DataFrame, model: RoadParameters) -> np.ndarray:
    return -model.route_elasticity * log_road_cost(roads, model.road_costs, "model.road_costs")


def log_sum_by(group: np.ndarray, log_values: np.ndarray, groups: int) -> np.ndarray:
    total = np.full(groups, -np.inf)
    np.logaddexp.at(total, group, log_values)
    return total


def find_routes(network: Network, model: RoadParameters) -> Routes:
    """Expected costs over all paths, which may mix the types of road freely."""
    count = len(network.nodes)
    require_memory(
        8.0 * _MATRICES_HELD * count**2,
        f"A network of {count:,} nodes",
        "Reduce it to its cities, by giving it as the tables points and lines.",
    )
    links, log_weight = _link_weights(network, log_road_weight(network.roads, model))
    log_path_sum = _log_path_sums(network, links, log_weight, np.arange(count))
    return Routes(network, model.route_elasticity, links, log_weight, log_path_sum)


def log_path_sums(network: Network, road_log_weight: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Some rows of log B, from the log weight −θκ × distance of each road."""
    return _log_path_sums(network, *_link_weights(network, road_log_weight), origins)


def routing_check(routes: Routes) -> Check:
    """B = I + BA, entry by entry and in logarithms, so that the smallest count like the largest."""
    tail, head = routes.arcs
    log_weight = np.tile(routes.log_weight, 2)
    errors = []
    for origin, log_sum in enumerate(routes.log_path_sum):
        shares = np.bincount(head, np.exp(log_sum[tail] + log_weight - log_sum[head]))
        shares[origin] += np.exp(-log_sum[origin])
        errors.append(np.abs(shares - 1).max())
    meaning = "Largest gap between 1 and the shares of the last roads by which a trip can arrive."
    return Check("path_sums", np.max(errors), 1e-9, meaning, "Lower model.route_elasticity.")


def _link_weights(network: Network, road_log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equation (7): the weights of the roads between two nodes add up."""
    network.require_connected()
    links, link_of_road = np.unique(network.roads[ENDS].to_numpy(), axis=0, return_inverse=True)
    log_weight = log_sum_by(link_of_road.ravel(), road_log_weight, len(links))
    _require_convergent_sum(network, links, log_weight)
    return links, log_weight


def _log_path_sums(
    network: Network, links: np.ndarray, log_weight: np.ndarray, origins: np.ndarray
) -> np.ndarray:
    count = len(network.nodes)
    tail, head = _arcs(links)
    costs = network.graph(links, -log_weight)
    log_path_sum = np.empty((len(origins), count))
    for rows, potential in _neighbourhoods(origins, lambda node: dijkstra(costs, indices=node)):
        weights = _scaled_weights(links, log_weight, potential)
        transposed = sparse.csc_array((weights, (head, tail)), shape=costs.shape)
        # With pivots on the diagonal, the solves add only positive terms: no digits cancel.
        factors = splu(
            sparse.eye_array(count, format="csc") - transposed,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        scaled = factors.solve((np.arange(count)[:, None] == origins[rows]).astype(float)).T
        log_path_sum[rows] = np.log(scaled) - potential + potential[origins[rows], None]
    if not np.isfinite(log_path_sum).all():
        raise InputError(
            "So many paths cost nearly the same that their sum overflows. "
            "Raise model.route_elasticity, or merge nodes that lie close together."
        )
    return log_path_sum


def _neighbourhoods(
    origins: np.ndarray, potential_from: Callable[[int], np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    waiting = np.arange(len(origins))
    while waiting.size:
        potential = potential_from(origins[waiting[0]])
        near = potential[origins[waiting]] <= _FRAME_RADIUS
        yield waiting[near], potential
        waiting = waiting[~near]


def _arcs(links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return links.T.ravel(), links.T[::-1].ravel()


def _scaled_weights(links: np.ndarray, log_weight: np.ndarray, potential: np.ndarray) -> np.ndarray:
    tail, head = _arcs(links)
    return np.exp(np.tile(log_weight, 2) + potential[head] - potential[tail])


def _require_convergent_sum(network: Network, links: np.ndarray, log_weight: np.ndarray) -> None:
    weight = np.exp(log_weight)
    matrix = network.graph(links, weight)
    if matrix.sum(axis=1).max() < _MAX_SPECTRAL_RADIUS:
        return
    (radius,), vector = eigsh(matrix, k=1, which="LA", v0=np.ones(matrix.shape[0]))
    if radius < _MAX_SPECTRAL_RADIUS:
        return
    blame = weight * np.abs(vector[links, 0].prod(axis=1))
    culprits = np.argsort(-blame)[: np.count_nonzero(blame >= blame.max() / 4)]
    raise InputError(
        f"The sum over all paths diverges: the spectral radius of the link weights is "
        f"{radius:.3f}, and must be below 1. Driving in circles costs too little on "
        f"{listing(network.link_names(links[culprits]))}. Merge those nodes, lengthen those "
        "edges, or raise model.route_elasticity."
    )
