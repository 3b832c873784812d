import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epiecon
from epiecon import InputError
from epiecon.estimators import Charity, estimate, fundraising_response, outbreak_episodes
from epiecon.studies.fundraising import simulation
from epiecon.studies.fundraising.model import decision_check
from epiecon.studies.fundraising.scores import joint_p_value
from epiecon.studies.fundraising.shocks import Shocks

SHORT = {"bins": 2, "bin_days": 25, "running_days": [20], "shifts": [-60], "placebo_draws": 60}


@pytest.fixture(scope="module")
def drawn():
    drawn = simulation.simulate(80, 600, np.random.default_rng(0), level=-1.5)
    rows = drawn.activities.query("'2019-11-01' <= date < '2020-06-01'").drop(columns="province")
    return drawn._replace(activities=rows)


@pytest.fixture(scope="module")
def result(drawn):
    return fundraising_response(*drawn, **SHORT)


@given(st.floats(0.1, 3), st.floats(0, 2), st.floats(0, 1), st.floats(0, 1), st.floats(0.01, 1))
def test_the_rule_picks_the_larger_value(income, variance, tastes, attention, cost):
    charity = Charity(
        income=income,
        income_variance=variance,
        taste_variance=tastes,
        attention_variance=attention,
        cost=cost,
    )
    new, old = charity.values()
    assert abs(new - old) < 1e-12 or charity.starts() == (new > old)
    assert decision_check(charity).passed


def test_a_rule_without_its_second_condition_fails(monkeypatch):
    monkeypatch.setattr(Charity, "highest_cost", Charity.donation)
    assert not decision_check(Charity()).passed


def test_comparative_statics_have_the_signs_of_the_thesis():
    share = Charity().comparative_statics().set_index("scenario")["share_starting"]
    assert share["income drop"] < share["baseline"] < share[["attention", "advocacy"]].min()


@given(st.sets(st.integers(0, 90), max_size=8))
def test_episodes_follow_the_daily_rule(case_days):
    dates = pd.date_range("2020-01-01", periods=91)
    counts = [1 * (day in case_days) for day in range(91)]
    expected = [False]
    for day, count in enumerate(counts):
        expected.append(count > 0 or (expected[-1] and any(counts[day + 1 : day + 15])))
    episodes = outbreak_episodes(pd.DataFrame({"city": "a", "date": dates, "cases": counts}))
    spans = list(zip(episodes["start"], episodes["end"], strict=True))
    assert [any(start <= date <= end for start, end in spans) for date in dates] == expected[1:]


def test_windows_reach_into_the_panel_from_outside():
    shocks = Shocks(np.array([0, 0, 1]), np.array([-2, 4, 6]), (2, 6))
    assert (1 * shocks.window(0, 3)).tolist() == [[1, 0, 0, 0, 1, 1], [0] * 6]
    assert (1 * shocks.window(-2, 2)).tolist() == [[0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1]]


def test_windows_and_neighbours_equal_those_built_by_hand(drawn, result):
    rows = drawn.activities.copy()

    def within(starts, days, cities):
        return (rows["date"] - cities.map(starts)).dt.days.between(0, days - 1)

    onsets = drawn.cases.groupby("city")["date"].min()
    rows["outbreak"] = within(onsets, 50, rows["city"])
    rows["policy"] = within(drawn.policies.set_index("city")["date"], 30, rows["city"])
    beside = within(onsets, 50, rows["city"] + 1) | within(onsets, 50, rows["city"] - 1)
    rows["neighbour"] = beside & ~rows["outbreak"]
    formula = "started ~ outbreak + policy + neighbour | organisation + date"
    expected = estimate("logit", rows, formula, cluster="city")
    assert result.solution["spillover"].coef.to_numpy() == pytest.approx(expected.coef)
    assert (abs(expected.coef - [-1, 0.73, 0]) < 3.5 * expected.se).all()


def test_placebos_are_standard_normal_and_the_real_shocks_are_not(result):
    draws = result.tables["placebos"]
    assert draws.mean().abs().max() < 0.5
    assert draws.std().between(0.7, 1.3).all()
    assert result.results["placebo_p_value"] == {"outbreak": 1 / 61, "policy": 1 / 61}
    assert all(figure().axes for figure in result.figures.values())


def test_the_pre_trend_test_sees_anticipation(drawn, result):
    late = drawn.policies.assign(date=drawn.policies["date"] + pd.Timedelta(days=50))
    settings = SHORT | {"shifts": [], "running_days": [], "placebo_draws": 0, "estimator": "ols"}
    anticipated = fundraising_response(drawn.activities, drawn.cases, late, **settings)
    assert anticipated.results["pre_trend_p_value"]["policy"] < 2e-3
    assert anticipated.results["pre_trend_p_value"]["outbreak"] > 0.01
    assert result.results["pre_trend_p_value"]["policy"] > 0.01


def test_the_joint_test_keeps_its_size_with_few_and_unequal_cities():
    random = np.random.default_rng(0)
    sizes = random.lognormal(0, 1, (25, 1))
    p_values = [joint_p_value(sizes * random.normal(size=(25, 10)), random) for _ in range(200)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert np.isnan(joint_p_value(random.normal(size=(10, 10)), random))


def test_further_regressions_equal_those_built_by_hand(drawn):
    activities = drawn.activities.query("'2020-01-01' <= date < '2020-05-01'")
    settings = SHORT | {"bins": 1, "shifts": [], "running_days": [], "placebo_draws": 0}
    settings |= simulation.SETTINGS | {"robustness": True, "since": "2020-01-15"}
    result = fundraising_response(*drawn._replace(activities=activities), **settings)
    assert result.verified
    episodes = outbreak_episodes(drawn.cases).groupby("city").first().rename(index=int)
    rows = activities.join(episodes, on="city").merge(drawn.cities)
    appeals = rows["city"].map(drawn.policies.set_index("city")["date"])
    rows = rows.assign(
        outbreak=1 * (rows["date"] - rows["start"]).dt.days.between(0, 49),
        policy=1 * (rows["date"] - appeals).dt.days.between(0, 29),
        wave=np.log(rows["cases"]).where(rows["date"].between(rows["start"], rows["end"]), 0),
        week=(rows["date"].dt.day_of_year - 1) // 7,
        weekday=rows["date"].dt.day_of_week,
    )
    both, usual = "outbreak + policy", "| organisation + date"
    by_hand = {
        f"by {name}": ("logit", rows, f"started ~ {both} + outbreak:{x} + policy:{x} {usual}")
        for name, x in {
            "wave_size": "wave",
            "lockdown": "lockdown",
            "connected": "connected",
        }.items()
    }
    by_hand |= {
        "count, poisson": ("poisson", rows, f"count ~ {both} {usual}"),
        "since 2020-01-15": (
            "logit",
            rows[rows["date"] >= "2020-01-15"],
            f"started ~ {both} {usual}",
        ),
        "cost": ("ols", rows.merge(drawn.finances), f"cost ~ {both} {usual}"),
        "calendar by county": (
            "logit",
            rows,
            f"started ~ {both} {usual} + city^county^week + city^county^weekday",
        ),
        "chance of policy, logit": (
            "logit",
            drawn.cities.assign(urged=drawn.cities["city"].isin(drawn.policies["city"])),
            "urged ~ log_population + population_growth",
        ),
    }
    for name, arguments in by_hand.items():
        expected = estimate(*arguments).coef.to_numpy()
        assert result.solution[name].coef.to_numpy() == pytest.approx(expected, abs=1e-5), name
    two_way = estimate("logit", rows, f"started ~ {both} {usual}", cluster=["city", "date"])
    assert result.solution["clustered by city and day"].se.to_numpy() == pytest.approx(two_way.se)


def test_bad_tables_are_named(drawn):
    with pytest.raises(InputError, match="No policy is in a city of the panel"):
        fundraising_response(*drawn._replace(policies=drawn.policies.assign(city="x")))
    with pytest.raises(InputError, match="'size', which is no column"):
        fundraising_response(*drawn[:3], interactions="size", placebo_draws=0)
    with pytest.raises(InputError, match="'count' must be a whole number"):
        fundraising_response(drawn.activities.assign(count=0.5), *drawn[1:3], robustness=True)
    with pytest.raises(InputError, match="row 1: cases cannot be negative"):
        outbreak_episodes(drawn.cases.assign(cases=-1))


@pytest.mark.slow
def test_the_simulated_study_recovers_its_truth():
    result = epiecon.reproduce("fundraising")
    assert result.verified
    assert "did not compute" not in "".join(result.tables["exhibits"]["detail"])
