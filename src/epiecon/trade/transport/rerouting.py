"""The exact change in shipping costs from changing one link, for many links in turn.

One link is two entries of A, so the new B is a rank-two update of the old (Woodbury's identity).
Unlike the paper's expansion, this holds for large changes and for links that do not exist yet.
"""

import numpy as np

from epiecon.trade.transport.routing import Frame
from epiecon.trade.transport.traffic import Traffic

_LINEAR = 1e-5
"""A path sum that changes by less than this fraction has a linear effect on the trade cost."""
_CANCELLED = 1e-9
"""A path sum that falls to this fraction has lost too many digits."""


def single_link_cost_changes(
    traffic: Traffic, ends: np.ndarray, log_before: np.ndarray, log_after: np.ndarray
) -> np.ndarray:
    """The change in Σ value × log trade cost as each link's log weight changes, alone.

    NaN marks a change that an update cannot resolve; it must be routed afresh.
    """
    changes = np.zeros(len(ends))
    with np.errstate(all="ignore"):
        for frame in traffic.shipping.routes.frames(traffic.shipping.regions):
            trips = _TripsOfFrame(traffic, frame)
            updates = _rank_two_updates(frame, ends, log_before, log_after)
            changes += [trips.cost_change(*link) for link in zip(ends, updates, strict=True)]
    return np.where(np.isfinite(changes), changes, np.nan)


def _rank_two_updates(
    frame: Frame, ends: np.ndarray, log_before: np.ndarray, log_after: np.ndarray
) -> np.ndarray:
    """For each link the 2 × 2 matrix G such that B changes by B[:, ends] G B[ends, :]."""
    paths, (start, end) = frame.path_sum, ends.T
    slope = frame.potential[end] - frame.potential[start]
    there = np.exp(log_after + slope) - np.exp(log_before + slope)
    back = np.exp(log_after - slope) - np.exp(log_before - slope)
    slack = 1 - there * paths[end, start]
    loop_start, loop_end = there * back * paths[start, start], there * back * paths[end, end]
    determinant = slack**2 - loop_start * paths[end, end]
    determinant[(determinant <= 0) | (slack <= 0)] = np.nan  # The sum over paths would diverge.
    update = np.array([[loop_end, slack * there], [slack * back, loop_start]]) / determinant
    return np.moveaxis(update, -1, 0)


class _TripsOfFrame:
    """The trips that start in one frame, laid out for repeated use."""

    def __init__(self, traffic: Traffic, frame: Frame) -> None:
        self._traffic, self._shipping, self._rows = traffic, traffic.shipping, frame.rows
        regions, ports = self._shipping.regions, self._shipping.routes.network.ports
        self._outward = frame.path_sum[regions[frame.rows]]
        self._to_regions = np.ascontiguousarray(frame.path_sum[:, regions])
        self._to_ports = frame.path_sum[:, ports]
        self._inverse = 1 / self._to_regions[regions[frame.rows]]
        self._port_inverse = 1 / self._outward[:, ports]
        self._value = traffic.domestic[frame.rows].ravel()
        self._road_share = self._shipping.domestic.share[frame.rows].ravel()
        self._load = self._value * self._road_share

    def cost_change(self, ends: np.ndarray, update: np.ndarray) -> float:
        approach = self._outward[:, ends] @ update
        growth = approach @ self._to_regions[ends]
        growth *= self._inverse
        change = self._domestic_change(growth.ravel())
        if self._traffic.foreign is not None:
            port_growth = approach @ self._to_ports[ends] * self._port_inverse
            change += self._foreign_change(port_growth, self._traffic.foreign[self._rows])
        return change

    def _domestic_change(self, growth: np.ndarray) -> float:
        large = np.flatnonzero(np.abs(growth) > _LINEAR)
        by_road = self._road_cost_change(growth[large])
        exact = _choice_change(self._road_share[large], by_road, self._shipping.domestic.elasticity)
        growth[large] = 0
        return self._value[large] @ exact - self._load @ growth / self._shipping.routes.elasticity

    def _foreign_change(self, growth: np.ndarray, value: np.ndarray) -> float:
        port, border, rows = self._shipping.port, self._shipping.border, self._rows
        appeal = np.expm1(-port.elasticity * self._road_cost_change(growth))
        mix = self._shipping.distant_ports[1][rows]
        distant = -np.log1p((mix * appeal).sum(axis=1, keepdims=True)) / port.elasticity
        by_port = _choice_change(port.share[rows], distant, port.elasticity)
        return np.vdot(value, _choice_change(border.share[rows], by_port, border.elasticity))

    def _road_cost_change(self, growth: np.ndarray) -> np.ndarray:
        if growth.min(initial=0) < _CANCELLED - 1:
            return np.full_like(growth, np.nan)
        return -np.log1p(growth) / self._shipping.routes.elasticity


def _choice_change(share: np.ndarray, change: np.ndarray, elasticity: float) -> np.ndarray:
    """The change in a choice's log cost when that of the option with this share changes."""
    return -np.log1p(share * np.expm1(-elasticity * change)) / elasticity
