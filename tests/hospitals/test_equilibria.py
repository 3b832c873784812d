from dataclasses import replace

import numpy as np
import pytest

import epiecon
from epiecon import InputError
from epiecon.hospitals import Economy, Model, Province, compare, simulated_economy, steady_state
from epiecon.hospitals.checks import largest_residual, survey_checks
from epiecon.hospitals.printed_equations import PrintedEquations
from epiecon.hospitals.stability import demand_elasticities
from epiecon.hospitals.survey import Found

SEVERE = {key: getattr(Model(), key)[1:] for key in ("sick_productivity", "recovery", "death")}
HERDING = Model(income_states=1, incidence=[1e-4], **SEVERE)
INFERRED = Model(patient_unit=100_000)


def twins(hours):
    return Economy(["A", "B"], [4e6, 4e6], [8, 8], [9000, 9000], [[0, hours], [hours, 0]])


def lasting_demand(state, patients):
    """By plain iteration on the printed equations."""
    equations = PrintedEquations(state.market.model, state.market.economy)
    values, healthy, sick = state.values, state.healthy, state.sick
    for _ in range(150):
        month = equations.choose(patients, values)
        values, (healthy, sick) = month.values, equations.move(month, healthy, sick)
    return equations.arrivals(month, sick)


@pytest.mark.parametrize("block_entries", [30, 150_000])
def test_elasticities_are_those_of_the_printed_equations(block_entries, monkeypatch):
    monkeypatch.setattr("epiecon.hospitals.choice._BLOCK_ENTRIES", block_entries)
    model = INFERRED.replace(discount_factor=0.8, incidence=[0.01, 0.005], income_states=3)
    model = model.replace(income_persistence=0.5, income_dispersion=0.5)
    state = steady_state(model, simulated_economy(4), starts=1).solution
    up, down = (
        np.log([lasting_demand(state, state.patients * np.exp(step)) for step in size * np.eye(4)])
        for size in (1e-5, -1e-5)
    )
    assert np.abs(up - down).max() > 1e-6
    assert demand_elasticities(state) == pytest.approx((up - down).T / 2e-5, abs=1e-7)


def test_twins_can_tip_either_way_from_an_unstable_middle():
    result = steady_state(HERDING, twins(1))
    table = result.tables["equilibria"]
    patients = result.tables["equilibria_by_city"]["patients"].to_numpy().reshape(3, 2)
    assert table["stable"].tolist() == [True, True, False]
    assert patients[0] == pytest.approx(patients[1, ::-1])
    assert patients[2, 0] == pytest.approx(patients[2, 1])
    assert result.verdict == "verified, but it is one of 3 equilibria found, 2 of them stable"
    assert not result.results["equilibria"]["some_missing"]


def test_an_unstable_equilibrium_can_be_chosen_but_is_not_verified():
    result = steady_state(HERDING, twins(1), equilibrium=3)
    assert [check.name for check in result.checks if not check.passed] == ["stability"]
    with pytest.raises(InputError, match="found 3"):
        steady_state(HERDING, twins(1), equilibrium=4)


def test_a_wrong_equilibrium_in_the_list_fails(province):
    state = province.solution
    residuals = map(largest_residual, (state, replace(state, patients=state.patients * 1.000001)))
    checks = survey_checks(Found(state, "", -1.0, 0), list(residuals))
    assert [check.name for check in checks if not check.passed] == ["every equilibrium listed"]


def test_a_search_that_is_cut_short_says_what_it_may_have_missed():
    result = steady_state(HERDING, twins(1), searches=4)
    assert "cut short" in result.verdict
    assert result.results["equilibria"]["some_missing"]


@pytest.mark.parametrize("number", [1, 2])
def test_a_counterfactual_stays_on_its_branch(number):
    before = steady_state(HERDING, twins(1), equilibrium=number)
    after = steady_state(HERDING, twins(3), near=before.solution)
    assert after.solution.patients.argmax() == before.solution.patients.argmax()
    assert after.results["branch_jumps"] == []
    assert after.results["equilibria"]["stable"] >= 2


def test_the_end_of_a_branch_is_reported():
    """Far enough apart, nobody can be drawn to the other twin."""
    before = steady_state(HERDING, twins(1), starts=1)
    after = steady_state(HERDING, twins(np.inf), near=before.solution, starts=1)
    assert after.solution.patients[0] == pytest.approx(after.solution.patients[1])
    assert len(after.results["branch_jumps"]) == 1
    assert "in the counterfactual patients tip" in compare(before, after).verdict


@pytest.mark.slow
def test_a_config_picks_the_equilibrium_that_the_counterfactual_starts_on():
    keys = {"province.seed": 2, "solver.equilibrium": 2, "counterfactual.bed_factor": 1.0001}
    result = epiecon.solve("hospitals", keys)
    listed = result.tables["equilibria"]["share_travelling"]
    assert result.verified
    assert result.results["share_travelling"] == listed[1]
    assert (listed - result.results["counterfactual"]["share_travelling"]).abs().argmin() == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 6])
def test_a_branch_is_where_many_small_changes_lead(seed):
    economy = Province(seed=seed).draw()
    start = steady_state(INFERRED, economy, equilibrium=2).solution
    state = start
    for factor in np.linspace(1, 0.8, 13)[1:]:
        changed = replace(economy, beds=factor * economy.beds)
        state = steady_state(INFERRED, changed, near=state, starts=1).solution
    assert steady_state(INFERRED, changed, near=start, starts=1).solution.gap(state) < 1e-6
