from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from epiecon import InputError
from epiecon.trade import Finance, Model, appraise, calibrate, rank_segments, read_country
from epiecon.trade.appraisal import derivative_checks, net_return_percent
from epiecon.trade.projects import counterfactual_network, load_projects, on_every_link
from epiecon.trade.ranking import value_segments, verified_ranking
from epiecon.trade.sources import Reader
from epiecon.trade.transport.traffic import Traffic
from epiecon.trade.variants import restricted_appraisals, specialization_traffic

MODELS = [
    {},
    {"scale_elasticity": 0.13},
    {"migration": "free"},
    {"migration": "free-with-amenities"},
    {"migration": "free", "scale_elasticity": 0.05, "housing_share": 0.25},
    {"migration": "free-with-amenities", "housing_share": 0.7},
    {"alternative_to_border": "nearest-port"},
    {"deficits": "observed"},
    {"international_trade": False},
    {"specialization": False},
    {"intermediate_inputs": False, "international_trade": False},
    {"alternative_cost": None},
    {"route_elasticity": 600},
    {"substitution_elasticity": 15, "mode_elasticity": 14.2, "heaviness_elasticity": 1},
]


@pytest.mark.parametrize("changes", MODELS, ids=str)
def test_short_cuts_agree_with_full_equilibria_in_every_model(tables, changes, failed):
    tables["sectors"]["imports"] *= 0.9
    calibration = calibrate(read_country(**tables), Model(**changes))
    ranking = rank_segments(calibration, solve_in_full=3)
    assert not failed([*calibration.checks, *ranking.checks])
    assert ranking.table["welfare_percent"].count() == 3


def test_in_a_closed_economy_a_saving_is_worth_its_face_value(country):
    baseline = calibrate(country, Model(international_trade=False)).baseline
    np.testing.assert_allclose(baseline.stakes.on_links, baseline.traffic.on_links, rtol=1e-7)


def test_each_order_of_approximation_is_of_that_order(tables):
    """Against the exact change in shipping costs, as a type of road is made slightly worse."""
    errors = []
    for gap in (2e-4, 1e-4):
        costs = Model().road_costs | {"worn": 0.055 + gap}
        calibration = calibrate(read_country(**tables), Model(road_costs=costs))
        terms = appraise(calibration, tables["projects"].assign(replaces="worn")).summary
        first = terms["rerouted_percent"] - terms["first_order_percent"]
        errors.append([first, first - terms.filter(like="second_order").sum()])
    np.testing.assert_allclose(np.divide(*errors), [4, 8], rtol=0.05)


def test_building_gains_what_removing_loses(calibration, tables):
    appraisal = appraise(calibration, tables["projects"])
    without = appraisal.counterfactual
    before = replace(calibration.country, network=without.shipping.routes.network)
    rebuilt = appraise(replace(calibration, country=before, baseline=without), tables["projects"])
    assert (appraisal.real_wage_percent > 0).all()
    np.testing.assert_allclose(rebuilt.real_wage_percent, appraisal.real_wage_percent, rtol=1e-7)
    pd.testing.assert_frame_equal(rebuilt.exports(), appraisal.exports())
    same = ["domestic_trade_percent", "exports_percent", "dispersion_points"]
    np.testing.assert_allclose(rebuilt.summary[same], appraisal.summary[same], rtol=1e-6)


def test_every_ranked_saving_equals_one_routed_from_scratch(calibration):
    network, baseline = calibration.country.network, calibration.baseline
    far_apart = network.nodes.sort_values("lon")["node"].to_numpy()[[0, -1]]
    new = pd.DataFrame([[*far_apart, "expressway"]], columns=["from", "to", "type"])
    kinds = [on_every_link(network, kind).iloc[::4] for kind in ("expressway", "regular")]
    valued = value_segments(
        calibration, pd.concat([load_projects(Reader(), new, network), *kinds]), Finance()
    )
    for row, segment in valued.iterrows():
        shipping = baseline.shipping_on(counterfactual_network(network, valued.loc[[row]]))
        saving = 100 * abs(baseline.stakes.cost_change(shipping))
        assert segment["rerouted_percent"] == pytest.approx(saving, rel=1e-5)
    assert valued["first_order_percent"].isna().sum() > 1  # Links that open or close.


def test_a_road_that_holds_the_network_together_has_no_value():
    nodes = pd.DataFrame({"node": list("ABCD"), "lon": [0, 1, 0, 3], "lat": [0, 0, 1, 0]})
    edges = pd.DataFrame({"from": list("AABB"), "to": list("BCCD"), "type": "regular"})
    calibration = calibrate(read_country(nodes.assign(workers=1, gdp=1), edges))
    gain = rank_segments(calibration, "regular").table.set_index("name")["rerouted_percent"]
    assert gain.isna().to_dict() == {"A–B": False, "A–C": False, "B–C": False, "B–D": True}
    with pytest.raises(InputError, match=r"Without the roads of 'project'.*disconnected.*: D\."):
        appraise(calibration, edges.tail(1))


def test_checks_catch_wrong_short_cuts(calibration, failed, monkeypatch):
    valued = value_segments(calibration, calibration.country.projects, Finance())
    wrong = valued.assign(rerouted_percent=1.001 * valued["rerouted_percent"])
    assert failed(verified_ranking(calibration, wrong, 1).checks) == {"rerouting"}

    face_value = replace(calibration.baseline)
    vars(face_value)["stakes"] = face_value.traffic
    assert failed(derivative_checks(face_value)) == {"first_order"}

    response = Traffic.response
    monkeypatch.setattr(Traffic, "response", lambda *given: 1.01 * response(*given))
    assert failed(derivative_checks(calibration.baseline)) == {"second_order"}


def test_the_net_return_is_the_papers():
    assert net_return_percent(5.6, 10, Finance()) == pytest.approx(180)
    assert net_return_percent(0.74, 10, Finance()) == pytest.approx(-63)


def test_costs_follow_the_terrain_and_their_total(tables):
    plan = tables["projects"].head(2).assign(km=100, cost=np.nan, slope=[0, 1.5], water=[0, 0.1])
    calibration = calibrate(read_country(**tables | {"projects": plan}))

    def cost(rows, **finance):
        return appraise(calibration, plan.iloc[rows], Finance(**finance)).summary["cost_percent"]

    assert cost([1], cost_per_km=2) == pytest.approx(100 * 2 * 500 / 40_000)
    assert cost([1], total_cost_share=0.06) == pytest.approx(5)
    assert np.isnan(cost([1]))


def test_traffic_splits_between_the_roads_of_a_link(calibration):
    traffic = calibration.traffic()
    by_type = traffic.pivot(index="name", columns="type", values=["traffic_percent", "km"]).dropna()
    odds = by_type["traffic_percent", "expressway"] / by_type["traffic_percent", "regular"]
    np.testing.assert_allclose(np.log(odds), 81.21 * 0.019 * by_type["km", "regular"] / 100)
    total = 100 * calibration.baseline.traffic.on_links.sum()
    assert traffic["traffic_percent"].sum() == pytest.approx(total)


def test_restricted_models_keep_sales_and_distance(calibration, tables, failed):
    sales = calibration.fitted.equilibrium.sales[:-1].sum(axis=1)
    appraisals = dict(restricted_appraisals(appraise(calibration, tables["projects"])))
    models = [appraisal.calibration for appraisal in appraisals.values()]
    having, without = (m.traffic().groupby(["from", "to"])["traffic_percent"] for m in models[:2])
    change = specialization_traffic(appraisals).set_index(["from", "to"])["difference_percent"]
    np.testing.assert_allclose(change.sort_index(), without.sum() - having.sum())
    for restricted in models:
        assert not failed(restricted.checks)
        km = restricted.fitted.moments()["shipment_km"]
        assert km == pytest.approx(calibration.fitted.moments()["shipment_km"])
    for restricted in models[1:]:
        size = restricted.fitted.equilibrium.sales.sum(axis=1)
        np.testing.assert_allclose(size / size.sum(), sales / sales.sum())
        assert np.ptp(restricted.productivity().to_numpy(), axis=1).max() < 1e-12
    assert models[-1].fitted.equilibrium.sales.sum() == pytest.approx(models[-1].fitted.gdp)
