from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import floyd_warshall
from scipy.special import gamma

from epiecon import InputError
from epiecon.trade import Model, Targets, calibrate, read_country, simulate_country
from epiecon.trade.calibration import price_distance_slope, with_route_dispersion
from epiecon.trade.transport.distances import DISTANCE_WEIGHTS


@pytest.mark.parametrize("seed", range(4))
def test_productivities_and_levels_are_recovered(seed, failed):
    truth = Model(cost_level=1.1 + seed / 10, alternative_cost=0.15)
    simulation = simulate_country(20, 4, seed, truth)
    moments = simulation.truth.moments()
    targets = Targets(**{name: moments[name] for name in ("shipment_km", "alternative_share")})
    calibration = calibrate(simulation.country, Model(), targets)
    assert calibration.model.cost_level == pytest.approx(truth.cost_level, rel=1e-6)
    assert calibration.model.alternative_cost == pytest.approx(0.15, rel=1e-6)
    known = simulation.truth.equilibrium.economy.log_productivity[:-1]
    found = np.log(calibration.productivity())
    np.testing.assert_allclose(found, known - known.mean(axis=0), atol=1e-6)
    assert not failed(calibration.checks)


def test_the_route_elasticity_is_recovered_from_the_slope_of_prices(country):
    slope = price_distance_slope(country.shipping(Model()), DISTANCE_WEIGHTS)
    found = calibrate(country, with_route_dispersion(Model(), 1.7), Targets(price_distance=slope))
    assert found.model.route_elasticity == pytest.approx(81.21)
    assert found.model.port_elasticity == pytest.approx(2.45)
    assert found.model.road_costs == pytest.approx(Model().road_costs)


def test_the_slope_of_prices_can_be_matched_on_plain_kilometres(country, failed):
    found = calibrate(country, targets=Targets(price_distance=0.06, price_distance_km="plain"))
    network, routes = country.network, found.baseline.shipping.routes
    roads = network.roads.drop_duplicates(["start", "end"])
    km = floyd_warshall(network.graph(roads[["start", "end"]], roads["km"].to_numpy()))
    inland = np.flatnonzero(~network.nodes["port"])
    port, origin = (index.ravel() for index in np.meshgrid(network.ports, inland))
    design = np.column_stack([km[port, origin] / 100, np.eye(24)[port], np.eye(24)[origin]])
    assert np.linalg.lstsq(design, routes.log_cost[port, origin])[0][0] == pytest.approx(0.06)
    assert not failed(found.checks)
    weighted = replace(found, distance_weights=DISTANCE_WEIGHTS)
    assert failed(weighted.checks) == {"fitted_price_distance"}


def test_the_other_mode_may_pay_its_way_to_the_nearest_port(country):
    shipping = country.shipping(Model(alternative_to_border="nearest-port"))
    km = shipping.straight_km[:, country.network.ports].min(axis=1)[:, None]
    factor = 0.925 * country.sectors.heaviness**0.3
    other = np.where(km > 0.001, factor * np.exp(0.21 * km / 100), 1)
    expected = gamma(0.6) * (other**-2.5 + np.exp(shipping.port.log_cost) ** -2.5) ** -0.4
    np.testing.assert_allclose(np.exp(shipping.border.log_cost), expected)


def test_a_deficit_and_sectors_that_some_regions_lack(tables, failed):
    tables["sectors"]["imports"] *= 0.7
    tables["sectors"].loc[1, "exports"] = 0
    tables["sales"] = tables["sales"].drop([0, 5, 8])
    calibration = calibrate(read_country(**tables))
    assert not failed(calibration.checks)
    assert calibration.fitted.equilibrium.sales[0, 0] == 0
    assert calibration.fitted.equilibrium.economy.deficit[-1] != 0
    exports, imports = calibration.baseline.foreign_trade.sum(axis=(1, 2))
    assert exports == pytest.approx(imports)
    assert any("were scaled by" in note for note in calibration.notes)


def test_gdp_alone_is_matched_and_junctions_only_carry_traffic(tables, failed):
    nodes = tables["nodes"].assign(gdp=np.arange(24.0), workers=np.sign(np.arange(24)))
    calibration = calibrate(read_country(nodes, tables["edges"]))
    np.testing.assert_allclose(calibration.baseline.gdp_shares, np.arange(1, 24) / 276)
    assert not failed(calibration.checks)
    assert (calibration.traffic().query("`from` == 'C001'")["traffic_percent"] > 0).all()


def test_the_answer_does_not_depend_on_units_or_the_order_of_rows(tables, calibration):
    tables["sales"]["sales"] *= 1e9
    tables["sectors"][["exports", "imports"]] *= 1e9
    tables["nodes"]["workers"] /= 1e4
    shuffled = {name: table.sample(frac=1, random_state=0) for name, table in tables.items()}
    other = calibrate(read_country(**shuffled))
    for table in ("productivity", "trade_costs"):
        expected = getattr(calibration, table)()
        np.testing.assert_allclose(getattr(other, table)().reindex_like(expected), expected)


def test_checks_catch_a_fit_to_other_data(calibration, failed):
    sales = calibration.country.sales.copy()
    sales[3, 1] *= 1.0001
    wrong = replace(
        calibration,
        country=replace(calibration.country, sales=sales),
        accounts=replace(calibration.accounts, exports=1.0001 * calibration.accounts.exports),
        targets=Targets(shipment_km=177, alternative_share=0.5),
    )
    names = ["sales", "foreign_trade", "shipment_km", "alternative_share"]
    assert failed(wrong.checks) == {f"fitted_{name}" for name in names}


def test_trade_cheaper_than_staying_at_home_is_pointed_out(country, calibration):
    assert not calibration.notes
    assert "less than selling at home" in calibrate(country, Model(cost_level=0.3)).notes[0]


def test_a_baseline_that_workers_have_left_is_pointed_out(country):
    assert "of workers move before" in calibrate(country, Model(migration="free")).notes[0]


def test_a_target_out_of_reach_is_refused(country):
    with pytest.raises(InputError, match="nearest that the model comes is shipment_km"):
        calibrate(country, targets=Targets(shipment_km=5000))


def test_foreign_trade_needs_a_port_and_room(tables):
    with pytest.raises(InputError, match="no node has port = 1"):
        calibrate(read_country(**tables | {"nodes": tables["nodes"].assign(port=0)}))
    with pytest.raises(InputError, match=r"Raise model\.world_gdp_ratio"):
        calibrate(read_country(**tables), Model(world_gdp_ratio=0.01))
