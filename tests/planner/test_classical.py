"""Steady states and saddle paths, against reference numbers and closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import epiecon
from epiecon.numerics.collocation import Curve
from epiecon.planner import Planner
from epiecon.planner.arguments import model_of
from epiecon.planner.model import Control, State
from epiecon.planner.run import path_checks, steady_state_check
from epiecon.planner.saddle_path import saddle_path, steady_state
from epiecon.planner.steady_state import g_function, spending_grid, steady_states

models = st.builds(
    Planner,
    waning_rate=st.floats(0.05, 2),
    recovery_rate=st.floats(6, 12),
    risk_aversion=st.sampled_from([1.0, 2.0, 4.0]),
    productivity=st.floats(1, 6),
    mortality_rate=st.floats(0, 0.01),
    mortality_penalty=st.just(0.0),
    long_covid_loss=st.floats(0, 0.1),
)


@pytest.mark.parametrize("name", ["sirs", "sir", "sirs-mortality", "sirs-long-covid"])
def test_reference_steady_states_and_paths(reference, name):
    model, (steady, states) = model_of(name), reference[name]
    np.testing.assert_allclose(list(steady_state(model).numbers().values()), steady, rtol=1e-8)
    for row in states:
        first = saddle_path(model, *row[:3]).table().iloc[0]
        np.testing.assert_allclose(first[["value", "c"]], row[3:5], rtol=1e-8)
        assert first.h == pytest.approx(row[5], abs=1e-6)


def test_without_disease_the_path_is_ramseys_closed_form():
    # With c = 0.375 k^0.3 when risk aversion is (ρ + δ) / (α δ).
    ramsey = {"productivity": 0.5, "capital_share": 0.3, "depreciation": 0.05, "risk_aversion": 4}
    model = Planner(birth_rate=0, death_rate=0, discount_rate=0.01, **ramsey)
    path = saddle_path(model, 2.0, 1.0, 0.0).table(np.linspace(0, 100, 11))
    np.testing.assert_allclose(path.c, 0.375 * path.k**0.3, rtol=1e-6)
    assert (path.h == 0).all()


@given(models)
def test_costates_and_controls_follow_from_the_hamiltonian(model):
    model = model.replace(mortality_penalty=3.0)
    x = torch.tensor([300.0, 0.6, -2.5], dtype=torch.float64, requires_grad=True)
    marginal = State(*torch.tensor([3e-3, -4e-3, -2e-3], dtype=torch.float64))
    best = model.best_controls(State(*x.detach()), marginal)
    u, state, value = torch.stack(best).requires_grad_(), State(*x), -4.5
    change = sum(m * d for m, d in zip(marginal, model.drift(state, Control(*u)), strict=True))
    hamiltonian = model.payoff(state, Control(*u)) + change - model.discount(state.i) * value
    by_state, by_control = torch.autograd.grad(hamiltonian, [x, u])
    expected = model.discount(state.i) * torch.stack(marginal) - by_state
    torch.testing.assert_close(
        torch.stack(model.costate_drift(state, best, marginal, value)), expected
    )
    assert by_control.abs().max() < 1e-14


@given(models, st.floats(0.1, 0.7), st.floats(1e-4, 0.3))
def test_paths_obey_the_hjb_equation_and_stay_possible(model, s, i):
    try:
        steady = steady_state(model)
        path = saddle_path(model, 0.8 * steady.k, s, i)
    except epiecon.ConvergenceError:
        assert model.waning_rate < 0.3  # the documented limit: waves that are barely damped
        return
    table = path.table()
    assert steady_state_check(model, steady).passed
    assert path_checks(path, path)[0].passed
    assert (table.h >= 0).all() and (table.s + table.i <= 1).all()


def test_a_path_that_only_the_falling_price_finds():
    model = Planner(waning_rate=0, long_covid_loss=0.05)
    path = saddle_path(model, 280, 0.99, 0.01)
    assert path_checks(path, path)[0].passed


def test_a_planner_who_would_cycle_is_told_so():
    cycling = {"waning_rate": 0.0625, "recovery_rate": 6, "long_covid_loss": 0.0625}
    with pytest.raises(epiecon.ConvergenceError, match="cycle"):
        epiecon.solve("sirs", {"model": cycling | {"productivity": 2}})


def test_every_kind_of_steady_state_is_found():
    def kinds(**changes):
        return [steady.kind for steady in steady_states(Planner(**changes))]

    assert kinds(contact_scale=2.0) == ["disease-free"]
    assert kinds(waning_rate=0.0) == ["disease-free", "endemic corner"]
    assert kinds() == ["disease-free", "endemic interior"]
    model = Planner()
    h = spending_grid(model)
    np.testing.assert_array_equal(g_function(model, h) > 0, h > steady_state(model).h)


def test_the_checks_reject_wrong_solutions():
    model = Planner()
    path, steady = saddle_path(model, 280, 0.99, 0.01), steady_state(model)
    assert not steady_state_check(model, replace(steady, k=steady.k * 1.0001)).passed
    t, y = path.curve
    wrong = replace(path, curve=Curve(t, y * np.array([1, 1, 1, 1, 1, 1.01, 1])[:, None]))
    assert not any(check.passed for check in path_checks(wrong, path))


def test_sir_has_later_waves_and_beats_no_spending():
    result = epiecon.solve("sir")
    path = result.tables["path"]
    assert result.verified
    assert result.results["start"]["value"] > -4.471120
    assert path.i[path.t.between(20, 50)].max() < 1e-20 < 1e-2 < path.i[path.t > 50].max()


def test_solve_writes_a_run_folder(cli, tmp_path):
    assert cli("solve", "sirs", "--out", "run").status == 0
    results = json.loads((tmp_path / "run/summary.json").read_text())["results"]
    assert results["peak_infected"] == pytest.approx(0.131, abs=5e-4)
    assert round(results["peak_day"]) == 66
    assert {path.name for path in tmp_path.glob("run/*.png")} == {"paths.png", "g_function.png"}


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("model.waning=1", "model.waning_rate"),
        ("model.discount_rate=0.001", "utility is infinite"),
        ("start.i=0.5", "s + i"),
        ("domain.k=[1.1, 1.2]", "include 1"),
        ("family.wanning_rate=[0.5, 1]", "waning_rate"),
        ("family.recovery_rate=[-1, 1]", "recovery_rate"),
    ],
)
def test_bad_configs_name_their_key(cli, assignment, message):
    status, _, stderr = cli("solve", "sirs", "--set", assignment)
    assert status == 2 and message in stderr
