"""The shipped stationary networks, against numbers found without them."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import epiecon
from epiecon.hjb.solution import parts
from epiecon.households.neural import population
from epiecon.households.statistics import by_quartile, policy_table

# A separate upwind code on 16,000 and 32,000 nodes, extrapolated to the grid limit.
STATES = pd.read_csv(
    io.StringIO("""a,health,value,c,prevention,treatment
1,S,-45.0419,1.62328,0.0470709,0
5,S,-43.603,1.698,0.0484358,0
20,S,-38.9649,1.90457,0.0531125,0
40,S,-34.1474,2.1797,0.0600851,0
1,I,-45.0458,1.62288,0,0.0711815
5,I,-43.6067,1.69795,0,0.0724666
20,I,-38.9684,1.90453,0,0.0761573
40,I,-34.1507,2.17968,0,0.0814255
1,R,-44.981,1.62895,0,0
5,R,-43.5455,1.69948,0,0
20,R,-38.915,1.90605,0,0
40,R,-34.1045,2.18119,0,0""")
)
AGGREGATES = {"capital": 14.4465, "susceptible": 0.108195, "infected": 0.0410869, "r0": 9.24258}


@pytest.fixture(scope="module")
def checked(households):
    return households.check()


def test_policies_match_the_reference(households):
    found = households.predict(STATES[["a", "health"]])
    assert households.verified and found.in_domain.all()
    for name, tolerance in {
        "value": 5e-6,
        "c": 5e-5,
        "prevention": 2e-4,
        "treatment": 2e-4,
    }.items():
        np.testing.assert_allclose(found[name], STATES[name], rtol=tolerance)


def test_the_distribution_matches_the_reference(checked):
    assert checked.verified
    assert {name: checked.results[name] for name in AGGREGATES} == pytest.approx(AGGREGATES, 1e-4)
    error = abs(checked.results["wealth_gini"] - 0.417677)
    assert error < checked.results["errors"]["wealth_gini"] < 2e-3


def test_the_residual_does_the_work(checked):
    start = checked.results["starting_grid"]
    error = next(check.value for check in checked.checks if check.name == "c")
    assert start["nodes"] <= 300 and 20 * error < start["c_error"]


def test_the_grid_solvers_statistics_work_on_a_network(households):
    people = population(households)
    found, exact = people.estimate(by_quartile), people.reference.estimate(by_quartile)
    np.testing.assert_allclose(found.value, exact.value, rtol=1e-2)
    # The distribution rests on the very policies that `predict` gives.
    policy = people.estimate(partial(policy_table, wealth=np.array([1.0, 5, 20, 40]))).value
    answers = households.predict(policy.reset_index()[["a", "health"]])
    np.testing.assert_allclose(policy["c"], answers["c"], rtol=2e-6)
    with pytest.raises(epiecon.InputError, match="no households"):
        population(epiecon.load("sirs"))


@pytest.mark.parametrize(
    "name", ["aiyagari", pytest.param("households-outbreak", marks=pytest.mark.slow)]
)
def test_a_population_is_the_same_in_inference_mode(name):
    def statistics():
        people = population(epiecon.load(name))
        if name == "aiyagari":
            return people.headline.value, people.estimate(by_quartile).value
        return people.headline.value, people.estimate(
            lambda path: path.on_day(9, by_quartile)
        ).value

    with torch.inference_mode(), torch.autocast("cpu"):
        found = statistics()
        assert torch.is_inference_mode_enabled()
    for ours, usual in zip(found, statistics(), strict=True):
        np.testing.assert_array_equal(ours, usual)


def test_aiyagari_meets_its_euler_equation_and_the_known_rate():
    solution = epiecon.load("aiyagari")
    prices, a, step = parts(solution)[0].problem.prices, np.array([0.05, 0.3, 1.0]), 1e-5
    # QuantEcon's scheme gives 0.0460598 on 1,000 nodes and 0.046556 on 16,000: first order.
    assert solution.verified and prices.r == pytest.approx(0.046556 + 0.000496 / 15, abs=2e-5)

    def c(state, shift=0.0):
        return solution.predict({"a": a + shift, "state": state}).c.to_numpy()

    for own, other, labour in (("z1", "z2", 1), ("z2", "z1", 2)):
        saving = prices.w * labour + prices.r * a - c(own)
        growth = saving * (c(own, step) - c(own, -step)) / (2 * step) / c(own)
        np.testing.assert_allclose(
            growth - 0.11 * (c(own) / c(other) - 1), prices.r - 0.05, atol=2e-5
        )


@given(st.floats(0, 100), st.floats(0.01, 20), st.sampled_from("SIR"))
def test_value_and_consumption_rise_with_wealth(households, a, more, health):
    found = households.predict({"a": [a, a + more], "health": health})
    assert (found[["value", "c"]].diff().iloc[1] > 0).all()


def test_nobody_overspends_at_the_limit(households):
    found = households.predict({"a": 0, "health": list("SIR")})
    saving = parts(households)[0].problem.prices.w * np.array([1, 0.2, 1]) - found.eval(
        "c + prevention + treatment"
    )
    assert -1e-15 <= saving[1] < 1e-5 and (saving[[0, 2]] > 0.1).all()


def test_predict_reads_an_untidy_table_and_flags_the_very_rich(cli, tmp_path):
    (tmp_path / "states.csv").write_text("A;Health\n5,0; s\n5000;R\n")
    status, stdout, stderr = cli("predict", "households", "states.csv")
    found = pd.read_csv(io.StringIO(stdout))
    assert status == 0 and found.c[0] == pytest.approx(1.698, 1e-4)
    assert found.in_domain.tolist() == [True, False] and "outside the trained domain" in stderr


@pytest.mark.parametrize(
    ("row", "message"), [("-1,S", "borrowing limit of 0"), ("1,E", "one of S, I, R")]
)
def test_an_impossible_state_is_refused(cli, tmp_path, row, message):
    (tmp_path / "states.csv").write_text(f"a,health\n1,S\n{row}\n")
    status, stdout, stderr = cli("predict", "households", "states.csv")
    assert (status, stdout) == (2, "") and message in stderr and "line 3" in stderr


def test_a_simulated_history_keeps_its_budget(households):
    path = households.simulate({"a": 2.5, "health": "I"}, horizon=2)
    assert path.loc[0, ["t", "a", "health"]].tolist() == [0, 2.5, "I"] and path.day.iloc[-1] == 180
    assert path.attrs["checks"] and all(check.passed for check in path.attrs["checks"])
    income = 1.69403 * np.where(path.health == "I", 0.2, 1) + 0.0137917 * path.a
    saving = income - path.eval("c + prevention + treatment")
    steady = path.health == path.health.shift(-1)
    change = path.a.diff().shift(-1) / path.t[1]
    assert not steady[:-1].all()
    np.testing.assert_allclose(change[steady], saving[steady], atol=1e-3)


@pytest.mark.parametrize(
    ("start", "message"),
    [({"k": 1}, "cannot start from 'k'"), ({"a": 1e4}, "above the trained"), ({"a": -1}, "limit")],
)
def test_a_bad_start_is_refused(households, start, message):
    with pytest.raises(epiecon.InputError, match=message):
        households.simulate(start)
