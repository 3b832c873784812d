from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import fsolve

from epiecon import Check, ConvergenceError
from epiecon.runs.checks import worst
from epiecon.trade import Model, calibrate
from epiecon.trade.markets import equilibrium as solver
from epiecon.trade.markets.access import BilateralAccess
from epiecon.trade.markets.checks import equilibrium_checks, stability_check
from epiecon.trade.markets.equilibrium import solve_equilibrium
from epiecon.trade.model import MultiSectorEconomy, Technology


def random_economy(seed, regions=3, sectors=2):
    rng = np.random.default_rng(seed)
    abroad = 1 - np.eye(regions)
    labour = rng.uniform(0.25, 0.8, (regions, sectors))
    uses = rng.dirichlet(np.ones(sectors), (regions, sectors)) * (1 - labour)[:, :, None]
    shape = sectors, regions, regions
    deficit = rng.uniform(0, 0.03, regions)
    return MultiSectorEconomy(
        technology=Technology(labour, uses, rng.dirichlet(np.ones(sectors), regions)),
        access=BilateralAccess(rng.uniform(0.02, 0.3, shape) ** abroad, rng.random(shape) * abroad),
        trade_elasticity=rng.uniform(2, 8, sectors),
        log_productivity=rng.normal(0, 0.1, (regions, sectors)),
        workers=rng.uniform(0.5, 1.5, regions),
        deficit=deficit - deficit.mean(),
        world_wage_bill=regions,
    )


@given(st.integers(0, 10_000), st.sampled_from([0, 0.03]))
def test_the_equilibrium_is_the_root_of_the_equations_written_out(seed, scale):
    economy = replace(random_economy(seed), scale_elasticity=scale)
    beta, gamma, alpha = vars(economy.technology).values()
    weights, tariffs = economy.access.weights, economy.access.tariffs
    elasticity, workers = economy.trade_elasticity, economy.workers

    def gaps(logs):
        wage, (price, spending, sales) = np.exp(logs[:3]), np.exp(logs[3:]).reshape(3, 3, 2)
        productivity = np.exp(economy.log_productivity) * (beta * sales / wage[:, None]) ** scale
        cost = wage[:, None] ** beta * (price[:, None, :] ** gamma).prod(axis=2) / productivity
        shares = weights * (cost.T[:, :, None] / price.T[:, None, :]) ** -elasticity[:, None, None]
        flows = shares * spending.T[:, None, :] / (1 + tariffs)
        income = wage * workers + (flows * tariffs).sum(axis=(0, 1)) + economy.deficit
        labour = (beta * sales).sum(axis=1) / (wage * workers)
        ratios = [
            shares.sum(axis=1),
            flows.sum(axis=2).T / sales,
            (alpha * income[:, None] + np.einsum("di,dij->dj", sales, gamma)) / spending,
            [*labour[1:], wage @ workers / 3],
        ]
        return np.log(np.concatenate(ratios, axis=None))

    root = fsolve(gaps, np.zeros(21), xtol=1e-11, factor=1)
    found = solve_equilibrium(economy)
    np.testing.assert_allclose(found.log_wage, root[:3], atol=1e-8)
    np.testing.assert_allclose(found.log_price.ravel(), root[3:9], atol=1e-8)
    assert all(check.passed for check in equilibrium_checks(found))


def test_one_sector_has_the_closed_form_gains_from_trade():
    economy = random_economy(0, regions=6, sectors=1)
    economy = replace(economy, log_productivity=np.zeros((6, 1)))
    found = solve_equilibrium(economy)
    home_share = np.diag(found.flows(0)) / found.spending[:, 0]
    power = -1 / (economy.trade_elasticity * economy.technology.labour_share[:, 0])
    np.testing.assert_allclose(np.exp(found.log_real_wage), home_share**power)


def test_network_access_equals_its_full_matrices(calibration):
    economy = calibration.baseline.equilibrium.economy
    weights = np.array([economy.access.matrices(sector)[0] for sector in range(4)])
    found = solve_equilibrium(replace(economy, access=BilateralAccess(weights, 0 * weights)))
    np.testing.assert_allclose(found.sales, calibration.baseline.equilibrium.sales, rtol=1e-8)


@pytest.mark.parametrize(
    ("field", "caught_by"),
    [
        ("log_price", {"price_indices"}),
        ("sales", {"goods_markets"}),
        ("workers", {"labour_markets"}),
        ("income", {"trade_balances", "walras_law"}),
    ],
)
def test_checks_catch_a_slightly_wrong_solution(failed, field, caught_by):
    found = solve_equilibrium(random_economy(1))
    wrong = getattr(found, field).copy()
    wrong[0] += 1e-5
    assert caught_by <= failed(equilibrium_checks(replace(found, **{field: wrong})))


def test_free_migration_equalises_real_wages(country, failed):
    baseline = calibrate(country, Model(migration="free")).baseline
    found = baseline.equilibrium
    assert np.ptp(baseline.log_real_wage) < 1e-9
    assert found.workers[:-1].sum() == pytest.approx(1)
    assert found.workers[-1] == pytest.approx(10)
    wrong = replace(found.economy, log_amenity=np.linspace(0, 1e-5, 24))
    assert failed(equilibrium_checks(replace(found, economy=wrong))) == {"equal_utility"}


@pytest.mark.parametrize(("scale", "stable"), [(0.05, True), (0.35, False)])
def test_stability_of_two_like_regions_whose_workers_move(scale, stable):
    """Under nearly free trade, symmetry breaks when χ exceeds about 1 / ε."""
    one = np.ones(1)
    economy = MultiSectorEconomy(
        technology=Technology(one, np.zeros((1, 1)), one),
        access=BilateralAccess(np.array([[[1, 0.9], [0.9, 1]]]), np.zeros((1, 2, 2))),
        trade_elasticity=4 * one,
        log_productivity=np.zeros((2, 1)),
        workers=np.ones(2),
        deficit=np.zeros(2),
        world_wage_bill=2,
        scale_elasticity=scale,
        log_amenity=np.zeros(2),
    )
    found = solve_equilibrium(economy)
    np.testing.assert_allclose(found.workers, 1)
    assert stability_check(found).passed == stable


def test_clusters_that_hardly_trade_with_each_other_converge(failed):
    economy, rng = random_economy(0, regions=60), np.random.default_rng(0)
    position = np.cumsum(rng.exponential(1, 60) ** 1.5) * 1.5
    weights = np.tile(np.exp(-np.abs(position - position[:, None])), (2, 1, 1))
    access = BilateralAccess(weights, 0 * weights)
    found = solve_equilibrium(replace(economy, access=access, deficit=np.zeros(60)))
    assert 200 < found.rounds < 1000
    assert not failed(equilibrium_checks(found))


def test_no_convergence_is_an_error(monkeypatch):
    monkeypatch.setattr(solver, "MAX_ROUNDS", 3)
    with pytest.raises(ConvergenceError, match="after 3 rounds"):
        solve_equilibrium(random_economy(0))


@pytest.mark.parametrize("values", [(0, 2, 1), (np.nan, 0, 1), (0, np.nan, 0.5)])
def test_the_worst_of_several_checks_hides_no_failure(values):
    (kept,) = worst([Check("gap", value, 1.5) for value in values])
    assert not kept.passed
