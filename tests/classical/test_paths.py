"""Direct optimal control against closed forms and other methods."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

from epiecon.classical.paths import starts
from epiecon.classical.paths.plans import Plans
from epiecon.classical.paths.refinement import refine
from epiecon.classical.paths.system import System
from epiecon.custom import Control, Model, State
from epiecon.model.equations import Equations
from epiecon.model.tolerance import Tolerance, Yardstick
from epiecon.numerics.differences import Differences


def optimum(model, *states):
    """The answers and their estimated errors, from guesses that know nothing."""
    system, x = System(Equations(model)), torch.tensor(states, dtype=torch.float64)
    guesses = Plans.joined(starts.assorted(system, x, np.random.default_rng(0), 1))
    spread = np.full(1 + len(system.unit), 1e-300)
    return refine(system, guesses, Yardstick(Tolerance(), spread, 0.25)).best


class Saving(Model):
    discount, interest, risk_aversion, unit = 0.05, 0.08, 2.0, 1.0

    def states(self):
        return {"w": State(self.unit, 10 * self.unit, min=0)}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return u.c ** (1 - self.risk_aversion) / (1 - self.risk_aversion)

    def drift(self, x, u):
        return {"w": self.interest * x.w - u.c}


@pytest.mark.parametrize(
    "changes", [{"unit": 1e-6}, {"unit": 1e6}, {"risk_aversion": 0.6}, {"interest": 0}]
)
def test_growth_and_decline_for_ever_in_any_units(changes):
    model = Saving(**changes)
    w, bend = 3 * model.unit, model.risk_aversion
    share = (model.discount - (1 - bend) * model.interest) / bend
    exact = [share**-bend * w ** (1 - bend) / (1 - bend), share * w]
    found = optimum(model, [w])
    assert found.answers[0] == pytest.approx(exact, rel=3e-5)
    assert (np.abs(found.answers[0] - exact) < 3 * found.errors[0]).all()


def test_a_discount_that_varies_is_followed():
    """Mortality that grows is the same as a weight on utility that falls."""

    class Ageing(Saving):
        horizon = 10.0

        def discount(self, x):
            return 0.05 + 0.02 * x.t

        def terminal(self, x):
            return -1 / x.w

    class Weighted(Ageing):
        discount = 0.05

        def payoff(self, x, u):
            return torch.exp(-0.01 * x.t**2) * super().payoff(x, u)

        def terminal(self, x):
            return -np.exp(-1) / x.w

    one, other = (optimum(model(), [2.0, 0.0]).answers for model in (Ageing, Weighted))
    assert one == pytest.approx(other, rel=1e-4)


def test_six_coupled_states_agree_with_riccati():
    motion = 0.1 * np.eye(6) + 0.4 * np.roll(np.eye(6), 1, 0)

    class Ring(Model):
        discount = 0.1

        def states(self):
            return {"gap": State(-1, 1, size=6)}

        def controls(self):
            return {"push": Control(size=6)}

        def payoff(self, x, u):
            return -(x.gap**2 + u.push**2).sum(0)

        def drift(self, x, u):
            return {"gap": torch.tensor(motion) @ x.gap + u.push}

    p = solve_continuous_are(motion - 0.05 * np.eye(6), *[np.eye(6)] * 3)
    x = np.random.default_rng(0).uniform(-1, 1, 6)
    assert optimum(Ring(), x.tolist()).answers[0] == pytest.approx([-x @ p @ x, *-p @ x], rel=1e-3)


def test_a_singular_arc_is_reached_at_full_speed():
    """Clark's fishery rests until the stock is at its golden rule, and then holds it there."""

    class Fishery(Model):
        discount = 0.1

        def states(self):
            return {"fish": State(0.05, 1, min=0)}

        def controls(self):
            return {"effort": Control(min=0, max=1.5)}

        def payoff(self, x, u):
            return (x.fish - 0.2) * u.effort

        def drift(self, x, u):
            return {"fish": x.fish * (1 - x.fish - u.effort)}

    golden = np.roots([2, -1.1, -0.02]).max()
    wait = np.log(golden / (1 - golden) / (0.1 / 0.9))
    value = np.exp(-0.1 * wait) * (golden - 0.2) * (1 - golden) / 0.1
    found = optimum(Fishery(), [0.1], [0.9]).answers
    assert found[0, 0] == pytest.approx(value, rel=1e-5)
    assert found[:, 1].tolist() == [0, 1.5]


def test_debt_is_allowed_until_a_bequest_forbids_it():
    """Past its pole at zero, the bequest's formula would reward debt without limit."""

    class Life(Saving):
        horizon, interest, discount = 40.0, 0.0, 0.04

        def states(self):
            return {"w": State(1, 20)}

        def terminal(self, x):
            return -4 / x.w

        def drift(self, x, u):
            return {"w": 1 - u.c}

    years = (1 - np.exp(-0.8)) / 0.02 + 2 * np.exp(-0.8)
    assert optimum(Life(), [1.0, 0.0]).answers[0] == pytest.approx(
        [-(years**2) / 41, 41 / years], rel=1e-5
    )


@pytest.mark.parametrize("lowest", [0, 1e-3])
def test_an_epidemic_with_a_latent_stage_may_die_out_or_never_start(lowest):
    class Latent(Model):
        discount = 0.1

        def states(self):
            infected = State(lowest, 0.05, min=0)
            return {"s": State(0.5, 1, min=0), "e": State(1e-3, 0.05, min=0), "i": infected}

        def controls(self):
            return {"masks": Control(min=0, max=1)}

        def payoff(self, x, u):
            return -x.i - u.masks

        def drift(self, x, u):
            infections = 45 * (1 - 1e-3 * u.masks) * x.s * x.i
            return {"s": -infections, "e": infections - 60 * x.e, "i": 60 * x.e - 18 * x.i}

    class Immediate(Latent):
        def drift(self, x, u):
            infections = 45 * (1 - 1e-3 * u.masks) * x.s * x.i
            return {"s": -infections, "e": 0, "i": infections - 18 * x.i}

    def unmasked(t, y):
        s, e, i, _ = y
        return [-45 * s * i, 45 * s * i - 60 * e, 60 * e - 18 * i, -np.exp(-0.1 * t) * i]

    if lowest:
        value = solve_ivp(unmasked, (0, 9), [0.9, 0.01, 0.01, 0], rtol=1e-10, atol=1e-14).y[-1, -1]
        assert optimum(Latent(), [0.9, 0.01, 0.01]).answers[0] == pytest.approx(
            [value, 0], rel=3e-5
        )
    else:
        assert optimum(Immediate(), [0.9, 0.01, 0]).answers[0] == pytest.approx([0, 0], abs=1e-7)


@given(st.integers(0, 1000))
def test_differences_agree_with_autograd_and_skip_pairs_that_do_not_interact(seed):
    def function(y):
        return torch.stack([y[..., 0].sin() * y[..., 1], y[..., 2].exp() + y[..., 0] ** 3], -1)

    rng = np.random.default_rng(seed)
    y, weights = rng.uniform(-1, 1, (5, 3)), rng.normal(size=(5, 2))
    given = np.zeros((5, 1)), np.zeros(5), y, np.full_like(y, 1e-4)
    differences = Differences(lambda _, __, y: function(torch.tensor(y)).numpy(), *given)
    slopes, bends = differences(*given, weights)
    point, weight = torch.tensor(y[0]), torch.tensor(weights[0])
    assert (differences.first.tolist(), differences.second.tolist()) == ([0], [1])
    assert slopes[0] == pytest.approx(torch.func.jacrev(function)(point).numpy(), abs=1e-7)
    exact = torch.autograd.functional.hessian(lambda y: function(y) @ weight, point)
    assert bends[0] == pytest.approx(exact.numpy(), abs=1e-3)
