import pytest
import torch

from epiecon.hjb.problem import Problem
from epiecon.hjb.processes import Processes
from epiecon.hjb.settings import NeuralConfig
from epiecon.hjb.subject import Subject
from epiecon.hjb.training import fit
from epiecon.numerics.sobol import unit_cube
from epiecon.runs.checks import Check
from epiecon.runs.result import Result

# The root of p² + 3p - 2 = 0, for which V = -p x² / 2.
RICCATI = (17**0.5 - 3) / 2


class Regulator(Problem):
    def controls(self, x, jet):
        return jet.gradient

    def payoff(self, x, u):
        return -(x[:, 0] ** 2) - u[:, 0] ** 2 / 2

    def drift(self, x, u):
        return u - x

    def discount(self, x):
        return 1.0

    def sample(self, count, rng, value):
        return value.tensor(2 * unit_cube(count, 1, rng) - 1)


class Toy(Subject):
    states = 1

    def __init__(self, tolerance, training):
        self.problem, self.tolerance = Regulator(), tolerance
        training = {"min_points": 64, "round_steps": 6, "penalty_steps": 0} | training
        network = {"width": 6, "start_width": 4}
        self.config = NeuralConfig(kind="toy", network=network, training=training)

    def monitor(self, value):
        x = value.tensor(torch.linspace(-1, 1, 21))[:, None]
        error = (value(x) + RICCATI * x**2 / 2).detach().abs().max()
        return [Check("value", error, self.tolerance)]

    def verify(self, value):
        return Result("Toy", self.monitor(value), {})

    def domain(self):
        return {"x": [-1.0, 1.0]}

    def images(self, value):
        return {}

    encode = predict = simulate = None


@pytest.fixture
def fit_toy():
    def run(saved=None, folder=None, callbacks=(), tolerance=1e-14, **training):
        return fit(Toy(tolerance, training), Processes(), saved, folder, callbacks=callbacks)

    return run


@pytest.fixture
def toy():
    return lambda tolerance=1e-14, **training: Toy(tolerance, training)
