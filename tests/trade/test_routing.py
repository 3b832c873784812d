"""Path sums and their derivatives, against enumeration and the paper's equations as printed."""

from dataclasses import replace
from decimal import Decimal
from math import gamma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epiecon import InputError
from epiecon.trade import Model
from epiecon.trade.transport.routing import find_routes, routing_check
from epiecon.trade.transport.shipping import Shipping
from epiecon.trade.transport.traffic import Traffic

MODEL = Model()
THETA, THETA_M, THETA_F = MODEL.route_elasticity, MODEL.mode_elasticity, MODEL.port_elasticity
DIAMOND = [
    (0, 1, "regular", 50),
    (0, 1, "expressway", 60),
    (1, 2, "regular", 40),
    (0, 3, "expressway", 55),
    (3, 2, "regular", 45),
    (0, 2, "regular", 95),
    (2, 4, "regular", 30),
]


def weight(road_type, km):
    return np.exp(-THETA * MODEL.road_costs[road_type] * km / 100)


def enumerated(roads, node, carried, sums):
    """Walk every path, road by road, until its weight is negligible."""
    sums[node] += carried
    for start, end, road_weight in roads:
        if node in (start, end) and carried * road_weight > 1e-15:
            enumerated(roads, start + end - node, carried * road_weight, sums)
    return sums


@given(st.integers(0, 10_000))
def test_expected_costs_equal_explicit_path_sums(network_of, seed):
    rng = np.random.default_rng(seed)
    links = [(0, 1), (1, 2), (2, 3), *[(0, 2), (0, 3), (1, 3)][: rng.integers(4)]]
    types = [["regular"], ["expressway"], ["regular", "expressway"]]
    roads = [(*e, t, rng.uniform(90, 130)) for e in links for t in types[rng.integers(3)]]
    weighted = [(start, end, weight(*road)) for start, end, *road in roads]
    sums = enumerated(weighted, 0, 1.0, np.zeros(4))
    cost = np.exp(find_routes(network_of(roads), MODEL).log_cost[0])
    np.testing.assert_allclose(cost[1:], gamma(1 - 1 / THETA) * sums[1:] ** (-1 / THETA), rtol=1e-6)
    assert cost[0] == 1


def test_path_sums_far_below_the_smallest_double_keep_their_digits(network_of):
    count = 150
    routes = find_routes(network_of([(n, n + 1, "regular", 100) for n in range(count - 1)]), MODEL)
    a = Decimal(weight("regular", 100))
    minors = [Decimal(1), Decimal(1)]
    for _ in range(count - 1):
        minors.append(minors[-1] - a * a * minors[-2])
    exact = [float((a**n * minors[count - 1 - n] / minors[count]).ln()) for n in range(count)]
    assert exact[-1] < -800
    np.testing.assert_allclose(routes.log_path_sum[0], exact, atol=1e-10)
    assert routing_check(routes).passed


def test_the_check_sees_an_error_in_the_smallest_path_sum(network_of):
    routes = find_routes(network_of([(n, n + 1, "regular", 900) for n in range(6)]), MODEL)
    wrong = routes.log_path_sum.copy()
    wrong[0, -1] += 1e-6
    assert not routing_check(replace(routes, log_path_sum=wrong)).passed


def test_a_divergent_sum_names_the_short_edges(network_of):
    roads = [(0, 1, "regular", 3), (1, 2, "regular", 2), (2, 3, "regular", 200)]
    with pytest.raises(InputError, match=r"spectral radius .* 1\.2.* on 1–2, 0–1\. "):
        find_routes(network_of(roads), MODEL)


def test_an_unknown_road_type_is_named(network_of):
    with pytest.raises(InputError, match="no entry for the road types gravel"):
        find_routes(network_of([(0, 1, "gravel", 80)]), MODEL)


class Printed:
    """Equations (12) to (14) by a dense inverse, with each link's log cost raised by `rise`."""

    def __init__(self, shipping, rise):
        self.links = shipping.routes.links
        self.a = np.zeros((5, 5))
        for start, end, *road in DIAMOND:
            self.a[min(start, end), max(start, end)] += weight(*road)
        self.a[tuple(self.links.T)] *= np.exp(-THETA * rise)
        self.a += self.a.T
        self.b = np.linalg.inv(np.eye(5) - self.a)
        road = gamma(1 - 1 / THETA) * self.b ** (-1 / THETA)
        other = np.exp(0.21 * shipping.straight_km / 100)
        self.road_share = road**-THETA_M / (road**-THETA_M + other**-THETA_M)
        self.domestic = gamma(1 - 1 / THETA_M) * (road**-THETA_M + other**-THETA_M) ** (
            -1 / THETA_M
        )
        to_port = road[:, [2, 4], None] * 0.925 * shipping.heaviness**0.3
        to_port[2, 0] = to_port[4, 1] = 1
        by_port = gamma(1 - 1 / THETA_F) * (to_port**-THETA_F).sum(axis=1) ** (-1 / THETA_F)
        self.foreign = gamma(1 - 1 / THETA_M) * (1 + by_port**-THETA_M) ** (-1 / THETA_M)

    def use(self, k, m):
        return np.outer(self.b[:, k], self.b[m]) * self.a[k, m] / self.b

    def equation_17(self, link):
        return self.road_share * (self.use(*link) + self.use(*link[::-1]))

    def equation_18(self, link, other):
        total = 0
        for k, m in (link, link[::-1]):
            for arc in (other, other[::-1]):
                use = self.use(*arc)
                rerouting = ((k, m) == tuple(arc)) + use[:, [k]] + use[m] - use
                bracket = -THETA * rerouting - THETA_M * (1 - self.road_share) * use
                total += self.road_share * self.use(k, m) * bracket
        return total


@pytest.fixture(scope="module")
def traffic(network_of):
    routes = find_routes(network_of(DIAMOND, port=[0, 0, 1, 0, 1]), MODEL)
    shipping = Shipping(MODEL, routes, np.arange(5), np.array([0.7, 4.0]), np.ones(2, bool), True)
    rng = np.random.default_rng(0)
    return Traffic(shipping, rng.random((5, 5)) * (1 - np.eye(5)), rng.random((5, 2)))


def hessian(traffic):
    return np.array([traffic.response(unit) for unit in np.eye(6)])


def test_trade_costs_are_equation_14(traffic):
    shipping, printed = traffic.shipping, Printed(traffic.shipping, 0)
    between = ~np.eye(5, dtype=bool)
    np.testing.assert_allclose(
        np.exp(shipping.domestic.log_cost)[between], printed.domestic[between]
    )
    np.testing.assert_allclose(np.exp(shipping.border.log_cost), printed.foreign)


def test_derivatives_are_equations_17_and_18(traffic):
    traffic, printed = replace(traffic, foreign=None), Printed(traffic.shipping, 0)
    first = [np.vdot(traffic.domestic, printed.equation_17(link)) for link in printed.links]
    second = [
        [np.vdot(traffic.domestic, printed.equation_18(link, other)) for other in printed.links]
        for link in printed.links
    ]
    np.testing.assert_allclose(traffic.on_links, first, rtol=1e-10)
    np.testing.assert_allclose(hessian(traffic), second, rtol=1e-9)
    np.testing.assert_allclose(traffic.own_curvature, np.diag(second), rtol=1e-9)


@pytest.mark.parametrize("abroad", [0, 1])
def test_derivatives_equal_finite_differences(traffic, abroad):
    traffic = replace(traffic, foreign=abroad * traffic.foreign)

    def total(rise):
        costs = Printed(traffic.shipping, rise)
        at_home = np.vdot(traffic.domestic, np.log(costs.domestic))
        return at_home + np.vdot(traffic.foreign, np.log(costs.foreign))

    h = 2e-5
    steps = h * np.eye(6)
    first = [(total(u) - total(-u)) / (2 * h) for u in steps]
    second = [
        [(total(u + v) - total(u - v) - total(v - u) + total(-u - v)) / (4 * h * h) for v in steps]
        for u in steps
    ]
    np.testing.assert_allclose(traffic.on_links, first, rtol=1e-6)
    np.testing.assert_allclose(hessian(traffic), second, rtol=1e-5, atol=2e-5)
    np.testing.assert_allclose(traffic.own_curvature, np.diag(second), rtol=1e-5)
