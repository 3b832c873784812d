"""The examples against solutions found by other means. In full they are slow tests."""

import numpy as np
import pandas as pd
import pytest
import torch

import epiecon
from epiecon.custom.verification import answers
from epiecon.hjb.gauss_newton import LevenbergMarquardt


def errors(subject, value, reference):
    x = subject.equations.draw(200, np.random.default_rng(1))
    exact = reference(pd.DataFrame(x.numpy(), columns=list(subject.columns)))
    return ((answers(value, x).numpy() - exact) / exact.abs().clip(lower=exact.std(), axis=1)).abs()


@pytest.mark.parametrize(
    "name",
    ["ramsey.py:Ramsey", "merton.py:Merton", "stochastic_ak.py:StochasticAK", "sectors.py:Sectors"],
)
def test_the_baseline_finds_a_power_law_or_a_quadratic(name, example, untrained, references):
    reference = getattr(references, name.partition(".")[0])
    assert errors(*untrained(example(name)), reference).max(axis=None) < 1e-7


@pytest.mark.parametrize(
    "name", ["inventory.py:Inventory", "lockdown.py:Lockdown", "borrowing.py:Borrowing"]
)
def test_a_few_steps_lower_the_residual(name, example, untrained):
    subject, value = untrained(example(name))
    x = subject.equations.draw(150, np.random.default_rng(0), edges=0.1)
    system = subject.system(value, subject.problem.conditions(x, 0, False))
    with torch.no_grad():
        first = system.residuals(value.network.layers()).square().sum()
    optimizer = LevenbergMarquardt(value.network.parameters())
    losses = [optimizer.step(lambda: system) for _ in range(7)]
    assert losses[-1] < first / (1.5 if "Lockdown" in name else 20)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "baseline"),
    [
        *(
            (name, baseline)
            for name in ("ramsey", "merton", "stochastic_ak")
            for baseline in ("fitted", "rough")
        ),
        ("inventory", "fitted"),
        ("borrowing", "fitted"),
        ("sectors", "fitted"),
    ],
)
def test_example_in_full(name, baseline, examples, references):
    result = epiecon.train(examples / f"{name}.yaml", {"baseline": baseline})
    tolerance = result.solution.config.tolerance
    of_value, of_controls = references.errors(result.solution, getattr(references, name))
    assert result.verified
    assert of_value < tolerance.value
    assert of_controls < tolerance.controls


@pytest.mark.slow
def test_in_twenty_states_the_checks_know_an_unfinished_networks_error(examples, references):
    result = epiecon.train(examples / "sectors_rough.yaml", {"training.max_steps": 60})
    checks = {check.name: check.value for check in result.checks}
    of_value, of_controls = references.errors(result.solution, references.sectors)
    assert not result.verified
    assert of_value / 5 < checks["realised_utility"] < 5 * of_value
    assert of_controls / 5 < checks["policy_change"] < 5 * of_controls


@pytest.mark.slow
def test_lockdown_in_full(examples):
    result = epiecon.train(examples / "lockdown.yaml")
    lockdown = result.tables["checked_states"].lockdown
    assert result.verified
    assert "saddle_controls" in [check.name for check in result.checks]
    assert (lockdown.min(), lockdown.max()) == (0, 0.2)
