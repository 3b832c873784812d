from dataclasses import replace

import numpy as np
import pytest

import epiecon
from epiecon.households import (
    AiyagariEconomy,
    GridSettings,
    HealthEconomy,
    PanelSettings,
    Stationary,
    simulate_panel,
    solve_stationary,
    statistics,
)
from epiecon.households.grid.checks import (
    bellman_check,
    equilibrium_checks,
    stationary_checks,
    top_check,
)
from epiecon.households.grid.equilibrium import solve_equilibrium
from epiecon.households.grid.expectations import elasticities, expected_budget
from epiecon.households.grid.stationary import top_share
from epiecon.households.wealth import wealth_grid

# Another program's upwind differences on 16,000 and 32,000 nodes, extrapolated once; six digits.
REFERENCE = {
    "r": 0.0137917,
    "w": 1.69403,
    "capital": 14.4465,
    "susceptible": 0.108195,
    "infected": 0.0410869,
    "recovered": 0.850718,
    "r0": 9.24258,
    "wealth_gini": 0.417677,
    "income_gini": 0.0708488,
    "income": 1.83759,
    "consumption": 1.82892,
    "prevention": 0.0516975,
    "treatment": 0.0747684,
}
REFERENCE_POLICY = {
    (1, "S"): (-45.0419, 1.62328, 0.0470709, 0),
    (1, "I"): (-45.0458, 1.62288, 0, 0.0711815),
    (1, "R"): (-44.981, 1.62895, 0, 0),
    (40, "S"): (-34.1474, 2.1797, 0.0600851, 0),
    (40, "I"): (-34.1507, 2.17968, 0, 0.0814255),
    (40, "R"): (-34.1045, 2.18119, 0, 0),
}
SMALL = GridSettings(nodes=250, max_nodes=2000)


def failures(checks):
    return {check.name for check in checks if not check.passed}


@pytest.fixture(scope="module")
def on_thesis_grid():
    return solve_equilibrium(HealthEconomy(), wealth_grid(0, 100, 1000, clustering=0))


def test_the_baseline_matches_the_reference_within_its_stated_errors(baseline):
    assert not failures(stationary_checks(baseline, 1e-3))
    value, error = baseline.headline
    for name, expected in REFERENCE.items():
        rounding = 0.5 * 10 ** (np.floor(np.log10(expected)) - 5)
        assert abs(value[name] - expected) <= error[name] + rounding, name
        assert error[name] <= 1e-3 * expected


def test_policies_match_the_reference(baseline):
    policy = baseline.policy([1, 40]).set_index(["a", "health"])
    for state, expected in REFERENCE_POLICY.items():
        ours = policy.loc[state, ["value", "c", "prevention", "treatment"]]
        assert ours.tolist() == pytest.approx(expected, rel=2e-5)
    with pytest.raises(epiecon.InputError, match="must lie on the grid"):
        baseline.policy([-1])


@pytest.mark.parametrize("nodes", [250, 600])
def test_the_errors_of_coarse_grids_cover_the_truth(baseline, nodes):
    grid = GridSettings(nodes=nodes, max_nodes=100, max_wealth=180)
    value, error = solve_stationary(HealthEconomy(), grid).headline
    assert ((value - baseline.headline.value).abs() <= error).all()


def test_quantecons_rate_on_its_grid_and_at_the_limit():
    grid = GridSettings(extrapolate=False, nodes=1000, max_wealth=40, clustering=0)
    plain = solve_stationary(AiyagariEconomy(borrowing_limit=1e-10), grid)
    assert plain.headline.value["r"] == pytest.approx(0.0460598, abs=1e-7)
    limit = solve_stationary(AiyagariEconomy()).headline.value["r"]
    assert abs(limit - 0.0460598) == pytest.approx(plain.headline.error["r"], rel=0.05)
    assert abs(limit - plain.headline.value["r"]) <= plain.headline.error["r"]
    assert failures(stationary_checks(plain, 1e-3)) == {"grid_error"}


def test_splitting_a_labour_level_changes_nothing():
    split = AiyagariEconomy(
        labour_levels=[1, 2, 2], switching_rates=[[0, 0.05, 0.06], [0.11, 0, 3], [0.11, 1, 0]]
    )
    ours, whole = (solve_stationary(e, SMALL).headline.value for e in (split, AiyagariEconomy()))
    assert ours.tolist() == pytest.approx(whole.tolist(), rel=1e-6)


def test_an_uncontrolled_disease_has_the_textbook_steady_state():
    economy = HealthEconomy(allow_prevention=False, allow_treatment=False, contact_scale=0.02)
    value = solve_stationary(economy, SMALL).headline.value
    recovery, r0 = 6.05, 16 / 6.05
    assert value["r0"] == pytest.approx(r0)
    assert value["infected"] == pytest.approx((1 - 1 / r0) * 0.6 / (0.6 + recovery))
    assert value["prevention"] == value["treatment"] == 0


@pytest.mark.parametrize("contact_scale", [0.01, 0.016])
def test_a_disease_that_dies_out_leaves_the_ramsey_steady_state(contact_scale):
    """At 0.016 it is only treatment that brings R0 below 1."""
    result = epiecon.solve("households", {"model.contact_scale": contact_scale})
    assert result.verified
    assert "dies out" in result.notes[0]
    assert result.results["r0"] < 1
    assert result.results["infected"] == 0
    assert result.results["capital"] == pytest.approx((0.36 / 0.0638) ** (1 / 0.64))
    assert result.results["wealth_gini"] is None


def test_statistics_match_the_thesis_on_its_grid(on_thesis_grid):
    days = statistics.durations(on_thesis_grid)
    assert days["mean_days"].tolist() == pytest.approx([19.183, 7.241, 150], rel=5e-3)
    quartiles = statistics.by_quartile(on_thesis_grid)
    ends = quartiles.loc[["bottom", "top"]]
    assert ends["infected"].tolist() == pytest.approx([0.04235, 0.04023], rel=5e-3)
    assert ends["prevention"].tolist() == pytest.approx([0.048, 0.057], abs=6e-4)
    assert quartiles["wealth_share"].drop("all").sum() == pytest.approx(1)
    groups = statistics.income_by_wealth(on_thesis_grid)
    assert groups.loc["low", "low"].tolist() == pytest.approx([0.089, 0.042, 0.748], abs=0.01)
    assert groups.groupby("income").sum().sum(axis=1).tolist() == pytest.approx([1, 1, 1])


def test_elasticities_are_those_of_a_necessity_and_rise_with_wealth(on_thesis_grid):
    table = elasticities(on_thesis_grid, 4, np.array([0.5]))
    assert ((table > 0) & (table < 1)).all(axis=None)
    assert (table.diff().dropna() > 0).all(axis=None)


def test_simulated_people_agree_with_the_forward_equation_and_feynman_kac(on_thesis_grid):
    panel = simulate_panel(on_thesis_grid, PanelSettings(households=4000, periods=4, interval=90))
    first, last = (panel[panel["day"] == day].set_index("household") for day in (0, 360))
    shares = last["health"].value_counts(normalize=True)[["S", "I", "R"]]
    assert shares.tolist() == pytest.approx(on_thesis_grid.shares, abs=0.015)
    expected = expected_budget(on_thesis_grid, 4)["expected_saving"]
    nodes = np.searchsorted(on_thesis_grid.setting.wealth, first["a"])
    for state, name in enumerate("SIR"):
        group = (first["health"] == name).to_numpy()
        surprise = (last["a"] - first["a"])[group] - expected[nodes[group], state]
        assert abs(surprise.mean()) < 4 * surprise.sem()
    outlay = panel[["c", "prevention", "treatment", "saving"]].sum(axis=1)
    assert outlay.tolist() == pytest.approx(panel["income"].tolist())


def test_each_check_rejects_a_wrong_solution(on_thesis_grid):
    right = on_thesis_grid
    setting, policy, prices = right.setting, right.policy, right.setting.prices

    def priced(**changes):
        return replace(right, setting=replace(setting, prices=prices._replace(**changes)))

    wrong = {
        "asset_market": priced(r=prices.r * 1.001),
        "labour_market": priced(w=prices.w * 1.001),
        "exposure": priced(exposure=prices.exposure * 1.001),
        "goods_market": replace(
            right, policy=policy._replace(consumption=policy.consumption * 1.001)
        ),
        "mass": replace(right, mass=right.mass * 0.999),
        "forward_equation": replace(right, mass=np.outer(right.marginal, right.shares)),
        "hjb_residual": replace(right, value=right.value + 0.001),
    }
    assert not failures([*equilibrium_checks(right), bellman_check(right)])
    for name, snapshot in wrong.items():
        assert name in failures([*equilibrium_checks(snapshot), bellman_check(snapshot)])


def test_a_bad_level_a_short_grid_and_a_coarse_one_are_not_verified(baseline):
    first, *rest = baseline.levels
    broken = Stationary((replace(first, mass=first.mass * np.nan), *rest))
    assert {"mass", "grid_error"} <= failures(stationary_checks(broken, 1e-3))
    short = solve_stationary(HealthEconomy(), SMALL.replace(max_wealth=50))
    assert "top_of_grid" in failures(stationary_checks(short, 1e-3))
    coarse = solve_stationary(HealthEconomy(), SMALL)
    assert failures(stationary_checks(coarse, 1e-3)) == {"grid_error"}


def random_calibrations():
    """Each parameter moves by up to 40%."""
    usual = {k: v for k, v in HealthEconomy().model_dump().items() if isinstance(v, float) and v}
    random = np.random.default_rng(0)
    return [{k: level * random.uniform(0.6, 1.4) for k, level in usual.items()} for _ in range(100)]


@pytest.mark.slow
def test_random_calibrations_are_verified():
    """The longest tail among them needs twice the nodes that a grid may have by default."""
    roomy = GridSettings(max_nodes=1_200_000)
    for drawn in random_calibrations():
        solution = solve_stationary(HealthEconomy(**drawn), roomy)
        assert not failures(stationary_checks(solution, 1e-3)), drawn


def test_a_grid_is_too_short_if_much_of_the_spending_lies_at_its_top(baseline):
    now = baseline.snapshot
    spending = now.policy.spending.copy()
    spending[now.setting.wealth > 0.95 * now.setting.wealth[-1]] /= top_share(now)
    assert top_check(now).passed
    assert not top_check(replace(now, policy=now.policy._replace(spending=spending))).passed


@pytest.mark.slow
def test_a_stretched_grid_agrees_with_a_uniform_one_on_a_long_tail():
    economy = HealthEconomy(**random_calibrations()[81])
    stretched = solve_stationary(economy)
    uniform = solve_stationary(economy, GridSettings(nodes=16_000, max_wealth=2500))
    assert stretched.snapshot.setting.stretch > 0 == uniform.snapshot.setting.stretch
    (ours, error), (theirs, margin) = stretched.headline, uniform.headline
    assert ((ours - theirs).abs() <= error + margin).all()


@pytest.mark.slow
@pytest.mark.parametrize("productivity", [1.05, 1.1, 1.2])
def test_a_recovery_that_raises_productivity_is_verified(productivity):
    result = epiecon.solve("households", {"model.recovered_productivity": productivity})
    assert result.verified, result
