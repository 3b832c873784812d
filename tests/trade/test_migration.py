from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space

from epiecon import ConvergenceError
from epiecon.trade import Model, appraise, calibrate, simulate_country
from epiecon.trade.markets import equilibrium as solver
from epiecon.trade.markets.checks import concentration_checks, stability_check
from epiecon.trade.markets.equilibrium import solve_equilibrium

SCALE = {"scale_elasticity": 0.05, "migration": "free"}


def advice(checks, name):
    return next(check.advice for check in checks if check.name == name)


def test_one_city_with_every_worker_is_not_verified_and_housing_cures_it(failed):
    country = simulate_country(100, 4).country
    collapsed = calibrate(country, Model(**SCALE))
    workers = collapsed.baseline.equilibrium.workers[:-1]
    assert workers.max() > 0.95
    assert failed(collapsed.checks) == {"concentration", "emptied_regions"}
    message = advice(collapsed.checks, "concentration")
    assert message.startswith(country.regions["name"].iloc[workers.argmax()])
    assert "Economies of scale outweigh congestion" in message

    housed = calibrate(country, Model(**SCALE, housing_share=0.25))
    assert not failed(housed.checks)
    assert housed.baseline.equilibrium.workers[:-1].max() < 0.1


def test_workers_may_also_gather_without_economies_of_scale(failed):
    checks = calibrate(simulate_country(40, 4).country, Model(migration="free")).checks
    assert "concentration" in failed(checks)
    assert "Congestion is too weak" in advice(checks, "concentration")


def test_a_few_cities_that_share_every_worker_are_caught(calibration, failed):
    found = calibration.baseline.equilibrium
    workers = np.where(np.arange(25) < 3, 1 / 3, 1e-4)
    checks = concentration_checks(replace(found, workers=workers), ["city"] * 24)
    assert failed(checks) == {"emptied_regions"}


def test_utility_is_equal_with_rents_that_clear_the_housing_markets(country):
    share = 0.3
    found = calibrate(country, Model(**SCALE, housing_share=share)).baseline.equilibrium
    housing, workers = country.regions["workers"].to_numpy(), found.workers[:-1]
    income = np.exp(found.log_wage[:-1]) / (1 - share)  # Rents go to the region's residents.
    rent = share * income * workers / housing
    goods = np.exp(found.log_price[:-1] @ country.sectors.technology.consumption_share)
    utility = income / (goods ** (1 - share) * rent**share)
    np.testing.assert_allclose(utility, utility[0], rtol=1e-9)


def test_dear_housing_holds_workers_in_place(calibration, tables):
    model = Model(migration="free-with-amenities", housing_share=0.999)
    held = appraise(calibrate(calibration.country, model), tables["projects"])
    fixed = appraise(calibration, tables["projects"])
    workers = fixed.counterfactual.equilibrium.workers[:-1]
    mean_gain = workers @ fixed.real_wage_percent
    assert held.summary["welfare_percent"] == pytest.approx(mean_gain, rel=1e-3)


def test_housing_without_migration_changes_nothing_and_says_so(calibration):
    housed = calibrate(calibration.country, Model(housing_share=0.3))
    np.testing.assert_allclose(housed.baseline.log_real_wage, calibration.baseline.log_real_wage)
    assert "housing_share has no effect" in housed.notes[0]


@pytest.mark.parametrize(("share", "stable"), [(0, False), (0.05, False), (0.15, True)])
def test_stability_is_whether_newcomers_lower_the_real_wage(share, stable):
    """Against the response of real wages to workers, from equilibria in which nobody moves."""
    model = Model(scale_elasticity=0.05, migration="free-with-amenities", housing_share=share)
    found = calibrate(simulate_country(12, 2, seed=2).country, model).baseline.equilibrium
    response, step = np.empty((12, 12)), 1e-6
    for region in range(12):
        workers = found.workers + step * (np.arange(13) == region)
        moved = solve_equilibrium(replace(found.economy, workers=workers, log_amenity=None), found)
        crowding = share / (1 - share) * np.log(workers / found.workers)
        response[:, region] = (moved.log_real_wage - crowding - found.log_real_wage)[:-1] / step
    moves = null_space(np.ones((1, 12)))
    assert (np.linalg.eigvals(moves.T @ response @ moves).real.max() < 0) == stable
    assert stability_check(found).passed == stable


def test_a_search_that_fails_names_the_cause(calibration, monkeypatch):
    economy = calibration.baseline.equilibrium.economy
    monkeypatch.setattr(solver, "MAX_ROUNDS", 3)
    with pytest.raises(ConvergenceError, match=r"outweigh congestion.*housing_share well above"):
        solve_equilibrium(replace(economy, log_amenity=np.zeros(24), scale_elasticity=0.05))
