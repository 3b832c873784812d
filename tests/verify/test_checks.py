"""Each check is fed a value function that is wrong by a known amount, and must report it."""

import numpy as np
import pytest
import torch

from epiecon.custom import Control, Jump, Model, State
from epiecon.verify.examination import Budget, Examination

AK_CONSUMPTION = 0.06375
QUICK = Budget(starts=8, paths=200, steps=100)


def examine(untrained, model, guess):
    subject, value = untrained(type("Guessed", (model,), {"value_guess": lambda _, x: guess(x)}))
    return Examination(value, subject.tolerance, np.random.default_rng(0))


def by_name(checks):
    return {check.name: check for check in checks}


@pytest.mark.parametrize("error", [0, 0.01])
def test_simulated_checks_measure_an_error_in_a_risky_model(error, example, untrained):
    model = example("stochastic_ak.py:StochasticAK")
    examination = examine(untrained, model, lambda x: -(1 + error) / AK_CONSUMPTION**2 / x.w)
    checks = by_name([examination.residual(), *examination.simulated(QUICK)[0]])
    assert 0.99 * error <= checks["realised_utility"].value <= 1.4 * error + 1e-10
    assert checks["policy_change"].value == pytest.approx(error / 2, rel=0.15, abs=1e-10)
    assert checks["residual"].passed == (error == 0)


def test_improvement_corrects_a_portfolio(example, untrained):
    """The share hangs on the value's second derivative, which the simulation must supply."""
    examination = examine(
        untrained, example("merton.py:Merton"), lambda x: -(0.04125**-2) * 3**0.1 * x.a**-1.1 / 1.1
    )
    checks, step = examination.simulated(QUICK)
    assert step.u[:, 1] == pytest.approx(1 / 2.1)
    assert step.better_u[:, 1] == pytest.approx(0.5, abs=0.004)
    assert not any(check.passed for check in checks)


def test_simulated_utility_agrees_with_a_policy_that_is_valued_by_hand(example, untrained):
    """With crashes ignored, the investor consumes too much; that policy's utility is known."""

    class Crashes(example("stochastic_ak.py:StochasticAK")):
        def jumps(self, x, u):
            return [Jump(0.02, {"w": 0.8 * x.w})]

    examination = examine(untrained, Crashes, lambda x: -1 / AK_CONSUMPTION**2 / x.w)
    _, step = examination.simulated(Budget(starts=16, paths=1600, steps=150))
    exact = -1 / (AK_CONSUMPTION * step.x[:, 0]) / (AK_CONSUMPTION - 0.02 * (1 / 0.8 - 1))
    assert (step.value / exact).mean() == pytest.approx(0.92, abs=0.01)
    assert (step.realised / exact).mean() == pytest.approx(1, abs=0.003)


def test_a_bubble_has_no_residual_and_fails_all_the_same(example, untrained):
    """The unstable root of the Riccati equation solves the HJB equation exactly."""

    class Forever(example("inventory.py:Inventory")):
        horizon = terminal = diffusion = None

    root = np.roots([1 / 0.5, 0.05 + 2 * 0.2, -1]).min()
    examination = examine(untrained, Forever, lambda x: -root * x.gap**2)
    checks, _ = examination.simulated(Budget(starts=8, paths=8, steps=40))
    assert examination.residual().passed
    assert not by_name(checks)["realised_utility"].passed


def test_paths_measure_an_error_in_a_deterministic_model(example, untrained):
    def guess(x):
        exact = 0.375**-4 * x.k**-0.2 / -0.2
        payoff, output, price = 0.375**-3 / -3, 0.5, 0.375**-4
        level = (payoff + price * (output - 0.05 - 0.375)) / 0.01 + price / 0.2
        return 1.02 * (exact + level)

    examination = examine(untrained, example("ramsey.py:Ramsey"), guess)
    x = torch.tensor([[2.0]], dtype=torch.float64)
    assert examination.path_utility(x, examination.follow(x)).value == pytest.approx(0.02, rel=0.01)


def test_an_error_that_only_rare_paths_meet_is_found(example, untrained):
    """The value is exact down to a wealth that plain draws almost never reach, and wrong below.

    As it grows like w^-3, the paths that do get there carry a share of the utility.
    """

    class Risky(example("stochastic_ak.py:StochasticAK")):
        risk_aversion, volatility, capital_return = 4.0, 0.2, 0.08

        def payoff(self, x, u):
            return (1 + (0.05 - x.w).relu() / 0.05) * u.c**-3 / -3

        def states(self):
            return {"w": State(1, 2, min=0)}

    share = (0.05 + 3 * (0.08 - 4 * 0.2**2 / 2)) / 4
    examination = examine(untrained, Risky, lambda x: share**-4 * x.w**-3 / -3)
    checks, step = examination.simulated(QUICK)
    assert examination.residual().value < 1e-12
    assert by_name(checks)["realised_utility"].value > 0.1
    assert (step.realised < step.value).all()


def test_a_rare_disaster_is_sampled(example, untrained):
    """The equations are wrong only where a jump leads that comes once in 100,000 years."""

    class Disaster(example("stochastic_ak.py:StochasticAK")):
        diffusion = None

        def payoff(self, x, u):
            return -(1 + (x.w < 0.1).double()) / u.c

        def jumps(self, x, u):
            return [Jump(1e-5, {"w": 0.005 * x.w})]

    share = (0.05 + 0.08 - 1e-5 * 199) / 2
    examination = examine(untrained, Disaster, lambda x: -1 / share**2 / x.w)
    assert examination.residual().value < 1e-12
    assert 0.01 < by_name(examination.simulated(QUICK)[0])["realised_utility"].value < 0.2


def test_the_margin_for_noise_covers_the_true_utility(example, untrained):
    """With a running cost left out of the guess, the policy's utility is known."""

    class Wandering(Model):
        discount = 1.0

        def states(self):
            return {"z": State(-1, 1)}

        def controls(self):
            return {"u": Control()}

        def payoff(self, x, u):
            return -1 - u.u**2 + 0.01 * torch.cos(3 * x.z)

        def drift(self, x, u):
            return {"z": u.u}

        def diffusion(self, x, u):
            return {"z": 1}

    examination = examine(untrained, Wandering, lambda x: -1 + 0 * x.z)
    _, step = examination.simulated(Budget(starts=32, paths=400, steps=100, final=False))
    missed = (step.realised + 1 - 0.01 * torch.cos(3 * step.x[:, 0]) / 5.5).abs()
    assert (missed < step.doubt[:, 0]).double().mean() > 0.75
    assert step.doubt[:, 0].mean() < 5 * missed.mean()


class Leaking(Model):
    """No control acts on the level, and nothing is lost by it."""

    discount = 0.1

    def states(self):
        return {"other": State(0, 1), "level": State(0, 1, max=1)}

    def controls(self):
        return {"u": Control(min=-1, max=1)}

    def payoff(self, x, u):
        return -1 - u.u**2


class Spilling(Leaking):
    def states(self):
        return {"other": State(0, 1), "level": State(0, 1)}

    def feasible(self, x):
        return x.level <= 1


@pytest.mark.parametrize("model", [Leaking, Spilling])
@pytest.mark.parametrize("rest", [1.0, 1.5])
def test_a_path_that_crosses_a_limit_fails_and_one_that_nears_it_does_not(model, rest, untrained):
    def drift(self, x, u):
        return {"other": u.u, "level": 2 * (rest - x.level)}

    examination = examine(untrained, type("Tank", (model,), {"drift": drift}), lambda x: -10)
    checks = by_name(examination.simulated(Budget(starts=8, paths=8, steps=20))[0])
    assert checks["realised_utility"].passed
    assert checks["within_limits"].passed == (rest == 1)
    assert rest == 1 or "'level'" in checks["within_limits"].advice


@pytest.mark.parametrize("misplaced", [2e-4, 2e-2])
def test_a_switch_is_judged_by_its_place(misplaced, untrained):
    """Effort pays once the price, which never moves, is above a half."""

    class Switching(Model):
        discount = 1.0

        def states(self):
            return {"price": State(0, 1), "stock": State(0, 1)}

        def controls(self):
            return {"effort": Control(min=0, max=1)}

        def payoff(self, x, u):
            return x.price * x.stock - u.effort / 2

        def drift(self, x, u):
            return {"price": 0, "stock": u.effort}

    def guess(x):
        return (x.price + misplaced) * x.stock + (x.price - 0.5).relu()

    checks, _ = examine(untrained, Switching, guess).simulated(Budget(8, 8, 40))
    place = by_name(checks)["switch_place"]
    assert misplaced <= place.value < 1.5 * misplaced
    assert (place.passed and by_name(checks)["policy_change"].passed) == (misplaced < 1e-3)


def test_checks_that_run_out_of_time_fail(example, untrained):
    subject, value = untrained(example("stochastic_ak.py:StochasticAK"))
    examination = Examination(value, subject.tolerance, np.random.default_rng(0), 0.0)
    checks, step = examination.simulated(QUICK)
    assert step is None
    assert all(not check.passed and "max_seconds" in check.advice for check in checks)
