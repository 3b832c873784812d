"""Steady states and saddle paths, against reference numbers and closed forms."""

import json
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import epiecon
from epiecon.classical.saddle.derived import Derived
from epiecon.classical.saddle.solver import saddles
from epiecon.numerics.collocation import Curve
from epiecon.planner import SIRS, Planner
from epiecon.planner.arguments import model_of
from epiecon.planner.report import kind
from epiecon.planner.run import saddle_path
from epiecon.planner.steady_state import g_function, spending_grid
from epiecon.verify.saddle_path import path_checks, rest_check

models = st.builds(
    SIRS,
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
    np.testing.assert_allclose(list(saddles(model).long_run.numbers().values()), steady, rtol=1e-8)
    for row in states:
        first = saddle_path(model, *row[:3]).table().iloc[0]
        np.testing.assert_allclose(first[["value", "c"]], row[3:5], rtol=1e-8)
        assert first.h == pytest.approx(row[5], abs=1e-6)


def test_without_disease_the_path_is_ramseys_closed_form():
    # With c = 0.375 k^0.3 when risk aversion is (ρ + δ) / (α δ).
    ramsey = {"productivity": 0.5, "capital_share": 0.3, "depreciation": 0.05, "risk_aversion": 4}
    model = SIRS(birth_rate=0, death_rate=0, discount_rate=0.01, **ramsey)
    path = saddle_path(model, 2.0, 1.0, 0.0).table(np.linspace(0, 100, 11))
    np.testing.assert_allclose(path.c, 0.375 * path.k**0.3, rtol=1e-6)
    assert (path.h == 0).all()


@given(models)
def test_closed_forms_follow_from_the_hamiltonian(model):
    model = model.replace(mortality_penalty=3.0)
    x, prices = np.array([[300.0], [0.6], [0.08]]), np.array([[3e-3], [-4e-3], [-2e-2]])
    closed, derived = saddles(model).system.conditions, Derived(model)
    u = closed.best(x, prices)
    np.testing.assert_allclose(u, derived.best(x, prices), rtol=1e-8)
    for given_, found in zip(
        *(c.motion(x, u, prices, -4.5) for c in (closed, derived)), strict=True
    ):
        np.testing.assert_allclose(given_, found, rtol=1e-9)


def test_planner_keeps_its_equations_in_log_i():
    model = Planner(mortality_rate=0.01, mortality_penalty=3.0, long_covid_loss=0.05)
    x = torch.tensor([300.0, 0.6, -2.5], dtype=torch.float64, requires_grad=True)
    prices = torch.tensor([3e-3, -4e-3, -2e-3], dtype=torch.float64)
    state, marginal = (SimpleNamespace(k=k, s=s, log_i=i) for k, s, i in (x, prices))
    best, rate = model.best_controls(state, marginal), model.discount(x[2].exp())
    change = prices @ torch.stack(model.drift(state, best))
    (slopes,) = torch.autograd.grad(model.payoff(state, best) + change + 4.5 * rate, x)
    found = torch.stack(model.costate_drift(state, best, marginal, -4.5))
    torch.testing.assert_close(found, rate * prices - slopes)
    assert model.prevention_return(state, marginal, best.h).item() == pytest.approx(1)
    assert model.without_spread().r0 < 1 < model.r0


@given(models, st.floats(0.1, 0.7), st.floats(1e-4, 0.3))
def test_every_saddle_point_is_reached_by_a_path_that_obeys_the_hjb_equation(model, s, i):
    solver = saddles(model)
    assert all(rest_check(steady).passed for steady in solver.rests)
    if len(solver.rests[-1].decay_rates) < 3:  # No path can come to rest: the planner cycles.
        with pytest.raises(epiecon.ConvergenceError, match="cycle"):
            saddle_path(model, 300, s, i)
        return
    path = saddle_path(model, 0.8 * solver.long_run.x[0], s, i)
    table = path.table()
    assert path_checks(path, path)[0].passed
    assert (table.h >= 0).all() and (table.s + table.i <= 1).all()


def test_paths_from_a_neighbours_are_those_from_afresh():
    solver, rng = saddles(SIRS()), np.random.default_rng(0)
    x = rng.uniform([240, 0.3, 0.02], [390, 0.7, 0.1], (8, 3))
    afresh = [solver.path(state).first_answers() for state in x[-3:]]
    np.testing.assert_allclose(solver.first_answers(x, 1e-6)[-3:], afresh, rtol=1e-6)


def test_solving_does_not_load_torch():
    program = "import sys, epiecon; epiecon.solve('sirs'); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_a_path_that_only_the_falling_price_finds():
    model = SIRS(waning_rate=0, long_covid_loss=0.05)
    path = saddle_path(model, 280, 0.99, 0.01)
    assert path_checks(path, path)[0].passed


def test_a_planner_who_would_cycle_is_told_so():
    cycling = {"waning_rate": 0.0625, "recovery_rate": 6, "long_covid_loss": 0.0625}
    with pytest.raises(epiecon.ConvergenceError, match="cycle"):
        epiecon.solve("sirs", {"model": cycling | {"productivity": 2}})


def test_every_kind_of_steady_state_is_found():
    def kinds(**changes):
        return list(map(kind, saddles(SIRS(**changes)).rests))

    assert kinds(contact_scale=2.0) == ["disease-free"]
    assert kinds(waning_rate=0.0) == ["disease-free", "endemic corner"]
    assert kinds() == ["disease-free", "endemic interior"]
    model = SIRS()
    h = spending_grid(model)
    np.testing.assert_array_equal(g_function(model, h) > 0, h > saddles(model).long_run.u[1])


def test_the_checks_reject_wrong_solutions():
    model = SIRS()
    path, steady = saddle_path(model, 280, 0.99, 0.01), saddles(model).long_run
    assert not rest_check(replace(steady, x=steady.x * [1.0001, 1, 1])).passed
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
