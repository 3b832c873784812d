"""Models beyond the examples, with the defaults that a user would meet."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import epiecon
from epiecon.custom import Control, Model, State
from epiecon.model.loading import import_class

Merton = import_class(Path(__file__).parents[3] / "examples/models/merton.py", "Merton")


class Bequest(Merton):
    horizon = 10.0

    def terminal(self, x):
        return -4 / x.a


class BolderWhenRich(Merton):
    def payoff(self, x, u):
        return 3 * torch.log(u.c) - 1 / u.c


class MovingPremium(Merton):
    def states(self):
        return super().states() | {"p": State(0, 0.08)}

    def payoff(self, x, u):
        return -(u.c**-2) / 2

    def drift(self, x, u):
        return {"a": (0.02 + u.risky_share * x.p) * x.a - u.c, "p": 0.3 * (0.04 - x.p)}

    def diffusion(self, x, u):
        return {"a": {"market": 0.18 * u.risky_share * x.a}, "p": {"market": -0.01, "news": 0.007}}


class LockdownUntilVaccine(Model):
    discount, horizon = 0.05, 1.0

    def states(self):
        return {"s": State(0.3, 1, min=0, max=1), "i": State(0.005, 0.3, min=0, max=1)}

    def feasible(self, x):
        return x.s + x.i <= 1

    def controls(self):
        return {"lockdown": Control(min=0, max=0.7)}

    def payoff(self, x, u):
        return -(u.lockdown**2) - 3 * x.i - 10 * x.i**2

    def drift(self, x, u):
        infections = 15 * (1 - u.lockdown / 2) ** 2 * x.s * x.i
        return {"s": -infections, "i": infections - 6 * x.i}


def test_the_baseline_scales_with_wealth_when_the_model_does(untrained):
    _, value = untrained(MovingPremium)
    poor, rich = value(torch.tensor([[1, 0.02], [100, 0.02]]).double()).detach()[:, 0]
    assert rich / poor == pytest.approx(100**-2, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", [BolderWhenRich, MovingPremium, LockdownUntilVaccine])
def test_it_is_verified(model):
    assert epiecon.train(model).verified


@pytest.mark.slow
def test_the_network_learns_mertons_rule_with_a_bequest(references):
    def exact(x):
        years = 1 / 0.04125 + (2 - 1 / 0.04125) * np.exp(-0.04125 * (10 - x.t))
        return pd.DataFrame({"value": -(years**2) / x.a, "c": x.a / years, "risky_share": 0.5})

    result = epiecon.train(Bequest)
    of_value, of_controls = references.errors(result.solution, exact)
    assert result.verified and of_value < 1e-4 and of_controls < 1e-3


@pytest.mark.slow
def test_twenty_states_far_from_quadratic(example):
    class Quartic(example("sectors.py:Sectors")):
        def payoff(self, x, u):
            return super().payoff(x, u) - 0.2 * (x.gap**4).sum(0)

    settings = {"tolerance": {"value": 1e-3, "controls": 1e-2}, "training.margin": 0.6}
    assert epiecon.train(Quartic, settings).verified
