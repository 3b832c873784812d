import numpy as np
import pandas as pd
import pytest

import epiecon
from epiecon import InputError
from epiecon.trade import (
    Model,
    estimate_routes,
    read_network,
    shortest_distances,
    simulate_country,
    simulate_customs,
    spanning_tree_network,
)
from epiecon.trade.estimation.customs import Customs
from epiecon.trade.estimation.nested import PortChoices, fit_routing, verified_fit
from epiecon.trade.sources import Reader
from epiecon.trade.transport.distances import DISTANCE_WEIGHTS

pytest.importorskip("pyfixest")

TRUTH = Model(
    road_costs={"regular": 0.09, "expressway": 0.05},
    route_elasticity=60,
    port_elasticity=3,
    heaviness_elasticity=0.45,
)


@pytest.fixture(scope="module")
def network():
    return simulate_country(40, 1).country.network


@pytest.fixture(scope="module")
def records(network):
    return simulate_customs(network, TRUTH, noise=1e-7)


@pytest.fixture(scope="module")
def estimates(network, records):
    return estimate_routes(network, **records)


@pytest.fixture
def customs(network):
    return Customs(network, Reader(), DISTANCE_WEIGHTS, "expressway")


def test_every_parameter_is_recovered_from_nearly_exact_records(estimates, failed):
    found = estimates.model
    assert found.road_costs == pytest.approx(TRUTH.road_costs, rel=1e-4)
    for name in ("route_elasticity", "port_elasticity", "heaviness_elasticity"):
        assert getattr(found, name) == pytest.approx(getattr(TRUTH, name), rel=1e-4)
    assert not failed(estimates.checks)
    assert estimates.regressions["paper_table"].nunique() == 28


def test_port_regressions_equal_first_differences_by_hand(network, records, estimates):
    small = network.nodes.query("not major and not port")["node"]
    ports = network.nodes["node"].iloc[network.ports]

    def double_demeaned(table):
        table = table.unstack().loc[small, ports].to_numpy()
        return (table - table.mean(0) - table.mean(1)[:, None] + table.mean()).ravel()

    def distance(roads):
        return shortest_distances(roads).set_index(["origin", "destination"])["distance"]

    weight = np.log(records["shipments"].groupby(["year", "origin", "port"])["weight"].sum())
    growth = double_demeaned(weight[2010] - weight[1999])
    actual, planned = (
        double_demeaned(distance(later) - distance(network.in_year(1999)))
        for later in (network, spanning_tree_network(network))
    )
    slope = estimates.regressions.set_index("paper_table")["estimate"]
    assert slope["1 (4)"] == pytest.approx(actual @ growth / (actual @ actual))
    assert slope["2 (1)"] == pytest.approx(planned @ growth / (planned @ actual))
    assert slope["1 (7)"] == pytest.approx(slope["1 (4)"], rel=0.15)
    assert slope["1 (1)"] < 1.5 * slope["1 (4)"] < 0  # Ties between near pairs bias it.


def test_the_check_catches_a_point_that_is_not_the_minimum(customs, records, failed):
    choices = PortChoices(customs, customs.shipments(records["shipments"]))
    assert not failed(verified_fit(choices, np.log([3.0, 5.4])).checks)
    assert failed(verified_fit(choices, np.log([3.0, 5.45])).checks) == {"routing_step"}


@pytest.mark.slow
def test_records_too_noisy_to_tell_are_not_verified(network, customs, failed):
    noisy = simulate_customs(network, TRUTH, noise=0.3)["shipments"]
    assert "routing_precision" in failed(fit_routing(customs, customs.shipments(noisy)).checks)


def test_prices_alone_and_without_the_optional_columns(network, records):
    prices = records["prices"][["origin", "port", "product", "destination", "price"]]
    steep = {kind: cost / 2 for kind, cost in TRUTH.road_costs.items()}
    given = Model(road_costs=steep, route_elasticity=120, port_elasticity=6)
    found = estimate_routes(network, prices=prices, model=given)
    assert found.model.route_elasticity == pytest.approx(60, rel=1e-4)
    assert found.model.heaviness_elasticity == given.heaviness_elasticity
    assert "lack a heaviness" in found.notes[0]


def test_records_that_cannot_identify_anything_are_refused(network, records):
    shipments = records["shipments"]
    with pytest.raises(InputError, match="two or more years"):
        estimate_routes(network, shipments.query("year == 2010"))
    with pytest.raises(InputError, match="unknown names: Atlantis"):
        estimate_routes(network, shipments.assign(port="Atlantis"))
    with pytest.raises(InputError, match=r"open in 1990: .*disconnected"):
        estimate_routes(network, shipments.replace({"year": {1999: 1990}}))
    timeless = read_network(network.nodes, network.described(network.roads))
    with pytest.raises(InputError, match="Check 'opened'"):
        estimate_routes(timeless, shipments)


@pytest.mark.slow
def test_intervals_cover_the_truth():
    network = simulate_country(100, 1).country.network
    customs = Customs(network, Reader(), DISTANCE_WEIGHTS, "expressway")
    scores = []
    for seed in range(30):
        shipments = simulate_customs(network, TRUTH, seed)["shipments"]
        fit = fit_routing(customs, customs.shipments(shipments))
        scores.append((np.append(fit.steepness, fit.port_ratio) - [3, 5.4, 0.05]) / fit.se)
    assert np.abs(np.mean(scores, axis=0)).max() < 0.6
    np.testing.assert_allclose(np.std(scores, axis=0), 1, atol=0.35)


@pytest.mark.slow
def test_a_run_uses_its_estimates_and_reads_them_back(tmp_path):
    size = {"simulation.cities": 100, "simulation.sectors": 3, "ranking.enabled": False}
    first = epiecon.solve("roads", size | {"estimation.enabled": True}, out=tmp_path / "run")
    assert first.verified
    assert 0 < abs(first.results["parameters"]["road_costs"]["regular"] - 0.074) < 0.005
    folder = {"data.folder": tmp_path / "run", "ranking.enabled": False}
    assert "were not used" in " ".join(epiecon.solve("roads", folder).notes)
    again = epiecon.solve("roads", folder | {"estimation.enabled": True})
    for name in ("estimates", "validation"):
        pd.testing.assert_frame_equal(again.tables[name], first.tables[name], rtol=1e-4)
