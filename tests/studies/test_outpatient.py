import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epiecon
from epiecon import InputError
from epiecon.estimators import estimate, outpatient_access
from epiecon.studies import empirical
from epiecon.studies.outpatient import regional, robustness, simulation
from epiecon.studies.outpatient.propensity import select_regions
from epiecon.studies.outpatient.settings import Settings
from epiecon.studies.outpatient.study import EXHIBITS


@pytest.fixture(scope="module")
def tables():
    random = np.random.default_rng(0)
    regions = simulation.simulate_regions(random)
    return simulation.simulate_visits(regions, 500, random), regions


def test_the_simulated_study_recovers_its_truth():
    sizes = {"simulation.people": 2500, "simulation.draws": 0, "model.bootstrap_draws": 40}
    result = epiecon.reproduce("outpatient", sizes)
    assert result.verified
    statuses = result.tables["exhibits"].set_index("exhibit")["status"]
    assert statuses.pop("Table A3") == "not reproduced"
    assert set(statuses) == {"needs private data"}
    errors = result.tables["bootstrap"].iloc[0]
    assert errors["bootstrap_se"] == pytest.approx(errors["clustered_se"], rel=0.4)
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


def test_yearly_means_are_of_those_ever_treated(tables):
    visits = tables[0].rename(columns={"visits_baseline": "visits"})
    table = outpatient_access(visits, describe_by="female").tables["yearly_means"]
    reached = visits["person"].isin(visits.query("treated == 1")["person"])
    (ours,) = table.query("by == 'female' and level == '1' and group == 'treated'")["2009"]
    assert ours == pytest.approx(
        visits[reached].query("female == 1 and year == 2009")["visits"].mean()
    )


def test_rates_and_local_shares_by_hand():
    rows = [
        (region, f"{year}-{month:02}-01", age, open_, cases + month, people, open_ * 4)
        for region, ages in {"a": (100, 300), "b": (200, 200), "c": (200, 200)}.items()
        for year in (2010, 2011, 2012)
        for month in (5, 6)
        for open_ in [1 * (region == "a" and year == 2012)]
        for age, people, cases in zip(("young", "old"), ages, (5, 25 + 30 * open_), strict=True)
    ]
    names = ["region", "month", "age_group", "treated", "cases", "population", "local_cases"]
    monthly = pd.DataFrame(rows, columns=names)
    found = outpatient_access(monthly=monthly, compared_months=[5], bootstrap_draws=0).tables
    rates = found["case_rates"].set_index(["group", "year"])
    assert rates.loc["treated", 2012].to_dict() == pytest.approx(
        {
            "age old": 240,
            "age young": 120,
            "average": 210,
            "standardised": 180,
            "percent_difference": 50,
        }
    )
    assert found["local_shares"]["average"].tolist() == pytest.approx([100 * 8 / 70])
    with pytest.raises(InputError, match="this region and month appear twice"):
        outpatient_access(monthly=monthly.drop(columns="age_group"))
    with pytest.raises(InputError, match="must change over time"):
        outpatient_access(monthly=monthly.assign(treated=0).drop(columns="population"))


def test_a_bootstrap_draw_repeats_the_whole_analysis(tables, monkeypatch):
    regions, random = tables[1], np.random.default_rng(1)
    monthly = simulation.simulate_monthly(regions, random)
    keys = ["region", "month", "treated", "unemployment"]
    monthly = monthly.groupby(keys, as_index=False)["cases"].sum()
    drawn = random.integers(len(regions), size=len(regions))
    copies = regions.iloc[drawn].assign(copy=range(len(drawn)))
    again = monthly.merge(copies[["region", "copy"]]).assign(region=lambda rows: rows["copy"])
    settings = {"propensity": simulation.PROPENSITY, "monthly_controls": "unemployment"}
    copies = copies.assign(region=copies["copy"])
    whole = outpatient_access(None, copies, again, bootstrap_draws=0, **settings)

    listed = empirical.read_rows(
        regions, None, numbers=["treated"], labels=["region"], terms=[simulation.PROPENSITY]
    )
    selection, dates = select_regions(listed, simulation.PROPENSITY, 0.08), monthly["month"].dt
    rows = monthly.assign(t=12 * dates.year + dates.month, m=dates.month).astype({"region": str})
    terms = "treated + t + C(m) + unemployment"
    bootstrap = regional.Bootstrap(rows, terms, selection, Settings(**settings))
    expected = whole.solution["regional, pre-filtered"].coef["treated"]
    assert bootstrap.effect(drawn) == pytest.approx(expected)
    assert np.isnan(bootstrap.effect(np.flatnonzero(regions["treated"] == 0)))
    for wrong, check in ((0.3, "bootstrap"), (np.nan, "bootstrap draws")):
        monkeypatch.setattr(regional.Bootstrap, "effect", lambda *_, value=wrong: value)
        result = outpatient_access(monthly=monthly, bootstrap_draws=2)
        assert check in [each.name for each in result.checks if not each.passed]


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
    table = robustness.table_a3(5, np.random.default_rng(0))
    assert not robustness.table_a3_check(table).passed
    assert not EXHIBITS[-1].compare(epiecon.Result("", [], {}, {"table_a3": table})).all()


@pytest.mark.slow
def test_table_a3_in_full():
    table = robustness.table_a3(1000, np.random.default_rng([0, 1]))
    assert robustness.table_a3_check(table).passed
    large = table.query("n == 10000")
    assert large.query("mixing == 'c'")["mean"].between(1.03, 1.06).all()
    assert large.query("mixing != 'c'")["mean"].between(0.985, 1.015).all()
