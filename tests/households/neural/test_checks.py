"""Wrong solutions, which the checks must reject."""

from dataclasses import replace

import numpy as np
import torch

from epiecon.hjb.gauss_newton import LevenbergMarquardt
from epiecon.hjb.least_squares import LeastSquares
from epiecon.hjb.problem import Condition
from epiecon.households.grid.checks import combined
from epiecon.households.neural.markets import Markets
from epiecon.households.neural.settings import NeuralTolerance
from epiecon.households.neural.verification import market_checks
from epiecon.runs.checks import Check


def failed(checks):
    return {check.name for check in checks if not check.passed}


def test_a_spurious_solution_with_a_small_residual_is_rejected(tampered):
    """With no borrowing limit, the equation has a smooth solution in which the poor overspend."""
    subject, _ = tampered("households")
    subject.problem.sizes[1] = 20.0  # it has no sharp bend for the inputs to resolve
    value = subject.new_value()
    points = subject.problem.sample(600, np.random.default_rng(0), value)
    value.standardise(points)
    system = LeastSquares(value, [Condition(points, subject.problem.residual)])
    optimizer = LevenbergMarquardt(value.network.parameters())
    for _ in range(20):
        optimizer.step(lambda: system)
    result = subject.verify(value)
    errors = {check.name: check.value for check in result.checks}
    assert not failed(result.checks) & {"residual", "aggregates"}
    assert errors["c"] > 0.01 and not result.verified
    assert {"c", "prevention", "near_limit", "borrowing_limit", "distribution"} <= failed(
        result.checks
    )


def test_the_right_capital_does_not_hide_a_wrong_distribution(tampered, monkeypatch):
    """The rich consume a little too much. The interest rate then restores capital."""
    subject, value = tampered("households")
    right = subject.problem.baseline
    monkeypatch.setattr(subject.problem, "baseline", lambda x: right(x) - 4e-7 * x[:, :1] ** 2)
    wrong = failed(subject.monitor(value))
    assert {"gini", "distribution", "value"} <= wrong
    assert not wrong & {"aggregates", "asset_market"}


def test_prices_that_do_not_clear_the_markets_are_rejected(tampered):
    subject, value = tampered("households")
    r, _, exposure = subject.problem.prices
    subject.problem.set_prices(r - 1e-6, 1.02 * exposure)
    grids = [level.setting.wealth for level in subject.reference.levels]
    held = Markets(value, subject.problem, grids).at_own_prices()
    assert failed(market_checks(held, NeuralTolerance())) == {"asset_market", "exposure"}


def test_untrained_gaps_between_states_are_rejected(tampered):
    subject, value = tampered("households")
    with torch.no_grad():
        value.network.matrices[-1][1, 0] += 0.005
    assert {"residual", "treatment", "aggregates"} <= failed(subject.monitor(value))


def test_a_combined_check_fails_with_any_of_its_parts():
    fine = Check("fine", 1e-3, 1e-2)
    assert combined("all", [fine, fine], "").passed
    for value in (0.02, np.nan):
        together = combined("all", [fine, replace(fine, name="broken", value=value)], "")
        assert not together.passed and "broken" in together.advice
