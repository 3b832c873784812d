"""Each check is fed a value function that is wrong by a known amount, and must report it."""

import numpy as np
import pytest
import torch

from epiecon.custom import Jump
from epiecon.verify.examination import Examination

AK_CONSUMPTION = 0.06375


def examine(untrained, model, guess):
    subject, value = untrained(type("Guessed", (model,), {"value_guess": lambda _, x: guess(x)}))
    return Examination(value, subject.config.tolerance, np.random.default_rng(0))


def by_name(checks):
    return {check.name: check for check in checks}


@pytest.mark.parametrize("error", [0, 0.01])
def test_simulated_checks_measure_an_error_in_a_risky_model(error, example, untrained):
    model = example("stochastic_ak.py:StochasticAK")
    examination = examine(untrained, model, lambda x: -(1 + error) / AK_CONSUMPTION**2 / x.w)
    step = examination.improvement(starts=8, paths=200, steps=100)
    checks = by_name([examination.residual(), *examination.improvement_checks(step)])
    assert checks["realised_utility"].value == pytest.approx(error, rel=0.05, abs=1e-10)
    assert checks["policy_change"].value == pytest.approx(error / 2, rel=0.15, abs=1e-10)
    assert checks["residual"].passed == (error == 0)


def test_improvement_corrects_a_portfolio(example, untrained):
    """The share hangs on the value's second derivative, which the simulation must supply."""
    examination = examine(
        untrained, example("merton.py:Merton"), lambda x: -(0.04125**-2) * 3**0.1 * x.a**-1.1 / 1.1
    )
    step = examination.improvement(starts=8, paths=200, steps=100)
    assert step.u[:, 1] == pytest.approx(1 / 2.1)
    assert step.better_u[:, 1] == pytest.approx(0.5, abs=0.004)
    assert not any(check.passed for check in examination.improvement_checks(step))


def test_simulated_utility_agrees_with_a_policy_that_is_valued_by_hand(example, untrained):
    """With crashes ignored, the investor consumes too much; that policy's utility is known."""

    class Crashes(example("stochastic_ak.py:StochasticAK")):
        def jumps(self, x, u):
            return [Jump(0.02, {"w": 0.8 * x.w})]

    examination = examine(untrained, Crashes, lambda x: -1 / AK_CONSUMPTION**2 / x.w)
    step = examination.improvement(starts=16, paths=1600, steps=150)
    exact = -1 / (AK_CONSUMPTION * step.x[:, 0]) / (AK_CONSUMPTION - 0.02 * (1 / 0.8 - 1))
    assert (step.value / exact).mean() == pytest.approx(0.92, abs=0.01)
    assert (step.realised / exact).mean() == pytest.approx(1, abs=0.003)


def test_a_bubble_has_no_residual_and_fails_all_the_same(example, untrained):
    """The unstable root of the Riccati equation solves the HJB equation exactly."""

    class Forever(example("inventory.py:Inventory")):
        horizon = terminal = diffusion = None

    root = np.roots([1 / 0.5, 0.05 + 2 * 0.2, -1]).min()
    examination = examine(untrained, Forever, lambda x: -root * x.gap**2)
    step = examination.improvement(starts=8, paths=8, steps=60)
    assert examination.residual().passed
    assert not by_name(examination.improvement_checks(step))["realised_utility"].passed


def test_pontryagin_checks_measure_an_error_in_a_deterministic_model(example, untrained):
    def guess(x):
        exact = 0.375**-4 * x.k**-0.2 / -0.2
        payoff, output, price = 0.375**-3 / -3, 0.5, 0.375**-4
        level = (payoff + price * (output - 0.05 - 0.375)) / 0.01 + price / 0.2
        return 1.02 * (exact + level)

    examination = examine(untrained, example("ramsey.py:Ramsey"), guess)
    x = torch.tensor([[2.0]], dtype=torch.float64)
    checks, known = examination.path_checks(x, examination.follow(x))
    errors = {check.name: check.value for check in checks + examination.steady_state_checks()}
    assert known["saddle_c"][0] == pytest.approx(0.375 * 2**0.3, rel=1e-6)
    of_value, of_c = 0.02, 1 - 1.02**-0.25
    expected = dict.fromkeys(["path_utility", "saddle_value", "steady_value"], of_value)
    expected |= dict.fromkeys(["saddle_controls", "steady_controls"], of_c)
    assert errors == pytest.approx(expected, rel=0.01)
