"""The traffic on each link, and how it responds: equations (17) and (18), summed over trade.

Let V be the sum over trade flows of value × log trade cost, with the values held fixed. Traffic
is the gradient of V in the links' log costs, both directions of a link moving together. All of
it is matrix products: no array runs over origins, destinations and links at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epiecon.trade.transport.routing import Frame
from epiecon.trade.transport.shipping import Shipping


class _Trips(NamedTuple):
    """Derivatives of V in the log cost by road from each region to each node."""

    load: np.ndarray
    curvature: np.ndarray
    port_mix: np.ndarray
    port_curvature: np.ndarray
    """A region's Hessian is diag(curvature) + port_curvature × port_mix port_mixᵀ."""


@dataclass(frozen=True)
class Traffic:
    shipping: Shipping
    domestic: np.ndarray
    """The value shipped between regions, by all modes."""
    foreign: np.ndarray | None
    """Exports plus imports, regions by sectors: the two face the same costs."""

    def cost_change(self, other: Shipping) -> float:
        """The exact change in V if trade costs became those of `other`."""
        change = np.vdot(self.domestic, other.domestic.log_cost - self.shipping.domestic.log_cost)
        if self.foreign is not None:
            change += np.vdot(self.foreign, other.border.log_cost - self.shipping.border.log_cost)
        return float(change)

    @cached_property
    def on_links(self) -> np.ndarray:
        """The value that passes along each link, in either direction."""
        total = 0.0
        for frame, outward, trips in self._by_frame():
            onward = (trips.load / outward) @ frame.path_sum.T
            total += frame.weight * self._through_arcs(outward, onward)
        return _both_ways(total)

    def response(self, direction: np.ndarray) -> np.ndarray:
        """The rate of change of `on_links` as links' log costs rise along `direction`."""
        theta = self.shipping.routes.elasticity
        total = 0.0
        for frame, outward, trips in self._by_frame():
            paths = frame.path_sum
            weight_rate = -theta * np.tile(direction, 2) * frame.weight
            matrix_rate = sparse.csr_array((weight_rate, self.shipping.routes.arcs), paths.shape)
            outward_rate = outward @ matrix_rate @ paths
            cost_rate = -outward_rate / outward / theta
            port_rate = trips.port_curvature * (trips.port_mix * cost_rate).sum(axis=1)
            load_rate = trips.curvature * cost_rate + port_rate[:, None] * trips.port_mix
            onward = (trips.load / outward) @ paths.T
            source = (load_rate + theta * trips.load * cost_rate) / outward + onward @ matrix_rate.T
            total += weight_rate * self._through_arcs(outward, onward)
            total += frame.weight * self._through_arcs(outward_rate, onward)
            total += frame.weight * self._through_arcs(outward, source @ paths.T)
        return _both_ways(total)

    @cached_property
    def own_curvature(self) -> np.ndarray:
        """The second derivative of V in each link's own log cost."""
        theta = self.shipping.routes.elasticity
        total = -theta * self.on_links
        for frame, outward, trips in self._by_frame():
            total += self._squared_use(frame, outward, trips.curvature + theta * trips.load)
            total -= 2 * theta * self._repeated_use(frame, outward, trips.load)
            total += trips.port_curvature @ self._use_by_origin(frame, outward, trips.port_mix) ** 2
        return total

    @cached_property
    def _trips(self) -> _Trips:
        shipping = self.shipping
        regions, network = shipping.regions, shipping.routes.network
        load, curvature, port_mix = np.zeros((3, len(regions), len(network.nodes)))
        load[:, regions] = self.domestic * shipping.domestic.share
        curvature[:, regions] = self.domestic * shipping.domestic.curvature
        if self.foreign is None:
            return _Trips(load, curvature, port_mix, np.zeros(len(regions)))
        border, port = shipping.border, shipping.port
        port_mix[:, network.ports] = shipping.distant_ports[1]
        hauled = (self.foreign * border.share * port.share).sum(axis=1)
        bending = self.foreign * (border.curvature * port.share**2 + border.share * port.curvature)
        load += hauled[:, None] * port_mix
        curvature -= port.elasticity * hauled[:, None] * port_mix
        return _Trips(load, curvature, port_mix, port.elasticity * hauled + bending.sum(axis=1))

    def _by_frame(self) -> Iterator[tuple[Frame, np.ndarray, _Trips]]:
        """Each frame, with the path sums and trips of its origins."""
        regions = self.shipping.regions
        for frame in self.shipping.routes.frames(regions):
            trips = _Trips(*(part[frame.rows] for part in self._trips))
            yield frame, frame.path_sum[regions[frame.rows]], trips

    def _through_arcs(self, outward: np.ndarray, onward: np.ndarray) -> np.ndarray:
        """Σ_o outward_ok onward_ol for each arc k → l."""
        tail, head = self.shipping.routes.arcs
        return np.einsum("oa,oa->a", outward[:, tail], onward[:, head])

    def _use_by_origin(self, frame: Frame, outward: np.ndarray, mix: np.ndarray) -> np.ndarray:
        """Σ_d mix_od π_od, origins by links, where π counts a trip's passes along the link."""
        tail, head = self.shipping.routes.arcs
        onward = (mix / outward) @ frame.path_sum.T
        return _both_ways(frame.weight * outward[:, tail] * onward[:, head])

    def _squared_use(self, frame: Frame, outward: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Σ_od value_od π_od² for each link."""
        paths, (start, end) = frame.path_sum, self.shipping.routes.links.T
        scaled = value / outward**2
        one_way = frame.weight**2 * self._through_arcs(outward**2, scaled @ (paths**2).T)
        crossed = outward[:, start] * outward[:, end] * (scaled @ (paths[start] * paths[end]).T)
        there, back = np.split(frame.weight, 2)
        return _both_ways(one_way) + 2 * there * back * crossed.sum(axis=0)

    def _repeated_use(self, frame: Frame, outward: np.ndarray, load: np.ndarray) -> np.ndarray:
        """Σ_od load_od × the expected number of pairs of passes along each link."""
        paths, weight, (tail, head) = frame.path_sum, frame.weight, self.shipping.routes.arcs
        passing = outward.T @ ((load / outward) @ paths.T)
        same_way = weight**2 * paths[head, tail] * passing[tail, head]
        reverse = np.roll(weight, len(weight) // 2)
        return _both_ways(same_way + weight * reverse * paths[head, head] * passing[tail, tail])


def _both_ways(by_arc: np.ndarray | float) -> np.ndarray:
    there, back = np.split(np.asarray(by_arc), 2, axis=-1)
    return there + back
