from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epiecon
from epiecon.households import (
    GridSettings,
    HealthEconomy,
    PanelSettings,
    Scenario,
    simulate_panel,
    solve_outbreak,
)
from epiecon.households.grid import transition
from epiecon.households.grid.checks import outbreak_checks, path_checks
from epiecon.households.grid.equilibrium import solve_equilibrium
from epiecon.households.grid.outbreak import make_timeline
from epiecon.households.grid.path_statistics import daily_table, path_headline
from epiecon.households.grid.transition import CAPITAL, EXPOSURE, Transition, solve_path
from epiecon.households.wealth import wealth_grid

# Another program's paths on 600 nodes, extrapolated in the time step only; good to about 2%.
NAMES = ["peak_infected", "peak_day", "infected_day_90", "capital_change_day_90"]
REFERENCE = {0.68: [0.116, 11.9, 0.0415, -0.00124], 0.0: [0.517, 5.2, 0.0422, -0.00657]}
REFERENCE_GINI_CHANGE = {0.68: 0.00037, 0.0: 0.00188}
TINY = GridSettings(nodes=30, max_nodes=100, max_wealth=180)


def failures(checks):
    return {check.name for check in checks if not check.passed}


def small_path(economy=None, wealth=None, **keys):
    scenario = Scenario(**{"steps": 40} | keys)
    wealth = wealth_grid(0, 60, 60) if wealth is None else wealth
    stationary = solve_equilibrium(economy or HealthEconomy(), wealth)
    timeline = make_timeline(scenario, stationary, scenario.steps)
    return solve_path(Transition(scenario, stationary, timeline))


def test_even_coarse_grids_give_the_reference_outbreak(coarse_outbreak):
    value, error = coarse_outbreak.headline
    assert value[NAMES].tolist() == pytest.approx(REFERENCE[0.68], rel=0.03)
    # From 4,000 nodes and 320 steps.
    assert (np.abs(value - [0.115949, 11.685, 0.041505, -0.0012427, 0.000383]) <= error).all()
    assert not failures(path_checks(coarse_outbreak.path))


@pytest.mark.slow
@pytest.mark.parametrize("immune", REFERENCE)
def test_the_defaults_give_the_reference_outbreaks(immune):
    result = epiecon.solve("households-outbreak", {"transition.initial_recovered": immune})
    assert result.verified
    assert [result.results[name] for name in NAMES] == pytest.approx(REFERENCE[immune], rel=0.03)
    # The change in the Gini index grows by 4% from the reference's number of nodes to the limit.
    like_reference = path_headline(result.solution.in_wealth[1])["wealth_gini_change_day_90"]
    assert like_reference == pytest.approx(REFERENCE_GINI_CHANGE[immune], rel=0.03)


def test_an_uncontrolled_disease_follows_the_sirs_equations_through_a_shock_and_a_wave():
    economy = HealthEconomy(allow_prevention=False, allow_treatment=False, contact_scale=0.025)
    events = {"waves": [{"day": 60, "escape": 0.5}], "shocks": [{"size": 0.2}]}
    path = small_path(economy, initial_recovered=0.2, steps=120, **events)

    def sirs(day, shares):
        s, i, r = shares
        infections = 25 * (1 + 0.2 * 0.5 ** (day / 15)) ** 2 * s * i
        return np.array([0.6 * r - infections, infections - 6.05 * i, 6.05 * i - 0.6 * r]) / 90

    before = solve_ivp(sirs, (0, 60), [0.795, 0.005, 0.2], t_eval=range(61), rtol=1e-9).y
    s, i, r = before[:, -1]
    after = solve_ivp(sirs, (60, 180), [s + r / 2, i, r / 2], t_eval=range(60, 181), rtol=1e-9).y
    ours = daily_table(path)[["susceptible", "infected", "recovered"]].to_numpy().T
    assert np.abs(ours - np.hstack([before[:, :-1], after])).max() < 3e-3


def test_a_shock_of_no_size_moves_nothing():
    table = small_path(start="stationary", shocks=[{"size": 0}]).table
    assert np.ptp(table.to_numpy(), axis=0).max() < 1e-6


def test_value_before_a_wave_is_the_expected_value_after_it():
    path = small_path(waves={"day": 30, "escape": 0.25})
    before, after = (path.snapshot(n).value for n in np.flatnonzero(path.table.index == 30))
    assert before[:, 2] == pytest.approx(0.25 * after[:, 0] + 0.75 * after[:, 2])
    assert not failures(path_checks(path))


@pytest.mark.parametrize(("target", "claimants"), [("all", 1), ("poorest", 0.25)])
def test_support_reaches_its_target_for_its_time(target, claimants):
    path = small_path(support={"target": target, "transfer": 0.2, "days": 45})
    paid = daily_table(path)["fiscal_spending"]
    assert paid[0] == pytest.approx(0.2 * claimants, rel=0.05)
    assert paid[44] > 0
    assert not paid.loc[45:].any()
    assert path_headline(path)["fiscal_cost"] == pytest.approx(0.1 * claimants, rel=0.1)
    assert not failures(path_checks(path))


def test_the_cap_binds_only_at_the_peak():
    path = small_path(support={"transfer": 0.3, "cap": 0.02})
    table = path.table.loc[:89]
    expected = np.minimum(0.3 * table["infected"], 0.02)
    assert table["fiscal_spending"].tolist() == pytest.approx(expected.tolist(), rel=1e-5)
    assert (expected == 0.02).any()
    assert not failures(path_checks(path))
    path.table["fiscal_spending"] *= 1.01
    assert "fiscal_cap" in failures(path_checks(path))


def test_an_outbreak_that_dies_out_decays_at_the_linear_rate():
    keys = {"model.contact_scale": 0.01, "model.allow_treatment": False, "transition.steps": 60}
    keys |= {"transition.initial_infected": 1e-5, "transition.initial_recovered": 0}
    result = epiecon.solve("households-outbreak", keys | {"grid.nodes": 40})
    assert result.verified
    assert result.results["peak_day"] == pytest.approx(0, abs=1e-6)
    assert result.results["infected_day_90"] == pytest.approx(1e-5 * np.exp(4 - 6.05), rel=0.01)
    assert result.results["wealth_gini_change_day_90"] is None


def test_simulated_people_follow_the_path():
    path = small_path(waves=[{"day": 30, "escape": 0.5}], steps=60)
    settings = PanelSettings(households=5000, periods=5, interval=10)
    panel = simulate_panel(path, settings, seed=1)
    shares = panel.groupby("day")["health"].value_counts(normalize=True).unstack()[list("SIR")]
    expected = daily_table(path).loc[0:50:10, ["susceptible", "infected", "recovered"]]
    assert shares.to_numpy() == pytest.approx(expected.to_numpy(), abs=0.025)
    few = settings.replace(households=5, periods=1)
    assert simulate_panel(path, few, 1).equals(simulate_panel(path, few, 1))


def test_the_policy_on_a_day_follows_the_disease(coarse_outbreak):
    prevention = [coarse_outbreak.policy(day, [10])["prevention"][0] for day in (0, 12, 3000)]
    assert prevention[0] < prevention[2] < prevention[1]
    assert prevention[2] == pytest.approx(0.05, abs=0.001)


def test_each_path_check_rejects_a_wrong_path(coarse_outbreak):
    path = coarse_outbreak.in_wealth[0]

    def expecting(column):
        return replace(path, expected=path.expected * np.where(np.arange(4) == column, 1.001, 1))

    def overspend(n, setting):
        value, policy = path.decide(n, setting)
        return value, setting.policy(1.001 * policy.consumption, policy.spending)

    wrong = {
        "asset_market": expecting(CAPITAL),
        "exposure": expecting(EXPOSURE),
        "goods_market": replace(path, decide=overspend),
        "mass": replace(path, masses=path.masses * 1.001),
    }
    for name, each in wrong.items():
        assert name in failures(path_checks(each))


def test_coarse_steps_a_coarse_grid_and_a_short_horizon_are_not_verified():
    scenario = Scenario(steps=20, time_order=1, horizon_quarters=2.5)
    plain = solve_outbreak(HealthEconomy(), scenario, TINY.replace(extrapolate=False), 0.5)
    assert {"grid_error", "time_step_error", "horizon"} <= failures(outbreak_checks(plain, 1e-3))
    value, error = plain.headline
    assert 0.001 < abs(value["peak_infected"] - 0.11595) <= error["peak_infected"]


def test_a_path_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(transition, "_ATTEMPTS", [(1.0, 2)])
    with pytest.raises(epiecon.ConvergenceError, match=r"missed by .* Raise transition.steps"):
        small_path()
