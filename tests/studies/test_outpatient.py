import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epiecon
from epiecon import InputError
from epiecon.estimators import estimate, outpatient_access
from epiecon.studies import empirical
from epiecon.studies.outpatient import robustness, simulation


@pytest.fixture(scope="module")
def tables():
    random = np.random.default_rng(0)
    regions = simulation.simulate_regions(random)
    return simulation.simulate_visits(regions, 500, random), regions


def test_the_simulated_study_recovers_its_truth():
    result = epiecon.reproduce("outpatient", {"simulation.people": 2500, "simulation.draws": 0})
    assert result.verified
    assert len(result.tables["truth"]) == len(simulation.TRUTH)
    assert result.results["percent_effect"]["travel_time"]["travel_time"] == pytest.approx(3, abs=1)
    wrong = empirical.with_truth(result, {("baseline", "treated"): 0.6})
    assert not wrong.verified
    assert not empirical.with_truth(result, {("baseline", "absent"): 0}).verified


def test_real_tables_are_filtered_and_balanced(tables, cli):
    visits, regions = tables
    visits.to_csv("visits.csv")
    regions.to_csv("regions.csv")
    settings = [
        "data.visits=visits.csv",
        "data.regions=regions.csv",
        "model.outcome=visits_baseline",
    ]
    settings += [f"model.propensity={simulation.PROPENSITY}"]
    assert (
        cli("reproduce", "outpatient", "--out", "run", *(f"--set={s}" for s in settings)).status
        == 0
    )
    scored = regions.merge(pd.read_csv("run/regions.csv"))
    kept = scored.query("treated == 1 or score > 0.08")
    assert scored["score"].sum() == pytest.approx(simulation.TREATED)
    rows = visits[visits["region"].isin(kept["region"])]
    expected = estimate("poisson", rows, "visits_baseline ~ treated | person + period")
    assert pd.read_csv("run/estimates.csv")["estimate"].iloc[-1] == pytest.approx(
        expected.coef.iloc[0]
    )
    t = stats.ttest_ind(*(kept.query(f"treated == {d}")["unemployment"] for d in (1, 0))).statistic
    assert pd.read_csv("run/balance.csv", index_col=0).loc[
        "unemployment", "t_control"
    ] == pytest.approx(t)


def test_partly_treated_years_are_left_out_of_the_margins(tables):
    result = outpatient_access(
        tables[0], outcome="visits_hurdle", margin_years=(2009, 2011), models=["hurdle"]
    )
    shares = tables[0].query("year == 2011").groupby("person")["treated"].mean()
    assert f"Margins: {shares.between(0.1, 0.9).sum()} partly" in result.notes[0]


def test_bad_tables_are_named(tables):
    visits = tables[0].rename(columns={"visits_baseline": "visits"})
    with pytest.raises(InputError, match="appear twice"):
        outpatient_access(pd.concat([visits, visits[:1]]))
    with pytest.raises(InputError, match="cannot tell 'treated'"):
        outpatient_access(visits.assign(treated=visits["period"] > 9), controls="age_group")
    with pytest.raises(InputError, match="name them under 'data'"):
        epiecon.reproduce("outpatient", {"model.controls": "age"})


def test_the_quick_fit_of_table_a3_is_the_estimator():
    counts = robustness.draw_counts("c", "a", 1000, np.random.default_rng(0))
    rows = pd.DataFrame({"y": counts.ravel(), "d": [0, 1] * 500, "unit": np.arange(1000) // 2})
    fit = estimate("truncated-poisson", rows, "y ~ d | unit")
    assert robustness.fit_pairs(counts) == pytest.approx((fit.coef["d"], fit.se["d"]))


def test_table_a3_tells_a_wrong_design(monkeypatch):
    assert robustness.table_a3_check(robustness.table_a3(30, np.random.default_rng(0))).passed
    monkeypatch.setitem(robustness.MIXING, "a", robustness.MIXING["b/2"])
    monkeypatch.setattr(robustness, "SIZES", (1000, 1000))
    assert not robustness.table_a3_check(robustness.table_a3(5, np.random.default_rng(0))).passed


@pytest.mark.slow
def test_table_a3_in_full():
    table = robustness.table_a3(1000, np.random.default_rng([0, 1]))
    assert robustness.table_a3_check(table).passed
    large = table.query("n == 10000")
    assert large.query("mixing == 'c'")["mean"].between(1.03, 1.06).all()
    assert large.query("mixing != 'c'")["mean"].between(0.985, 1.015).all()
