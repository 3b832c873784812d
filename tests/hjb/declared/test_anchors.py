"""Anchors pick the solution and then let go, and the form follows the value where paths go."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.integrate import solve_ivp

import epiecon
from epiecon.api.custom.neural import Config, build
from epiecon.hjb.checkpoint import snapshot
from epiecon.hjb.declared.starting import make_ready
from epiecon.hjb.gauss_newton import LevenbergMarquardt
from epiecon.hjb.solution import parts
from epiecon.model.loading import described
from epiecon.verify.examination import Budget, Examination, answers

MODELS = Path(__file__).parents[2] / "declared" / "models"
STABLE, UNSTABLE = np.sort(np.roots([1 / 0.5, 0.05 + 2 * 0.2, -1]))[::-1]


def declared(file, name):
    return runpy.run_path(str(MODELS / file))[name]


@pytest.fixture
def anchored(example):
    """The deterministic inventory problem, tied to −p·gap². Two values of p solve its equation."""

    class Forever(example("inventory.py:Inventory")):
        horizon = terminal = diffusion = None

    def start(p, error):
        model, keys = described(Forever)
        subject = build(
            Config(**keys, baseline="rough", network={"quadratic": True, "width": 2}), model
        )
        value, x = subject.new_value(), torch.linspace(-1, 1, 41).double()[:, None]
        if p is not None:
            subject.problem.anchor(x, -p * x[:, 0] ** 2, -2 * p * x, torch.tensor(error))
        make_ready(value, False, np.random.default_rng(0))
        return subject, value, x

    return start


def train(subject, value, x):
    optimizer = LevenbergMarquardt(value.network.parameters())
    for step in (10, 20):
        subject.problem.start_round(value, step)
        system = subject.system(value, subject.problem.conditions(x, step, False))
        for _ in range(6):
            optimizer.step(lambda: system)  # noqa: B023


@pytest.mark.parametrize("root", [STABLE, UNSTABLE])
def test_coarse_anchors_pick_the_solution_and_training_outdoes_them(root, anchored):
    subject, value, x = anchored(1.03 * root, 0.02)
    assert value(x)[0].item() == pytest.approx(-1.03 * root, rel=3e-3)
    train(subject, value, x)
    assert value(x)[0].item() == pytest.approx(-root, rel=1e-4)


def test_a_checkpoint_holds_the_anchors(anchored):
    (subject, value, x), (other, resumed, _) = anchored(STABLE, 1e-4), anchored(None, None)
    resumed.load_state_dict(snapshot(value))
    train(subject, value, x)
    train(other, resumed, x)
    assert torch.equal(value.network.flat(), resumed.network.flat())


def test_the_baseline_has_no_pole_before_the_last_date(untrained):
    model = declared("life_cycle.py", "LifeCycle")
    _, value = untrained(model)
    a = torch.linspace(-30, 20, 501).double()
    before = value(torch.column_stack([a, 39 + 0 * a])).detach()[:, 0]
    assert before.isfinite().all()
    assert (before.diff() > 0).all()
    a = a[a > 0.05]
    assert value(torch.column_stack([a, 40 + 0 * a])).detach()[:, 0] == pytest.approx(-5 / a)


def test_the_baseline_has_no_pole_in_a_state_that_only_shocks_move(untrained):
    _, value = untrained(declared("ou_income.py", "OUIncome"), baseline="rough")
    assert value(torch.tensor([[1.0, -5.0], [1.0, 5.0]]).double()).isfinite().all()


def test_the_amplitude_follows_the_terminal_pay_off(untrained):
    subject, _ = untrained(declared("kim_omberg.py", "KimOmberg"))
    poor, rich = subject.problem.amplitude(torch.tensor([[0.01, 0.3, 1], [1, 0.3, 1]]).double())
    assert poor / rich == pytest.approx(1e6, rel=1e-3)


def test_a_state_where_the_equations_fail_does_not_block_a_step(example, untrained):
    class Fragile(example("inventory.py:Inventory")):
        def payoff(self, x, u):
            return super().payoff(x, u) + 0 * (3 - x.gap).sqrt()

    subject, value = untrained(Fragile)
    x = subject.equations.draw(64, np.random.default_rng(0))
    x[0, 0] = 4
    system = subject.system(value, subject.problem.conditions(x, 0, False))
    optimizer = LevenbergMarquardt(value.network.parameters())
    losses = [optimizer.step(lambda: system) for _ in range(4)]
    assert losses[-1] < losses[0] / 2


def kim_omberg(x):
    """The value and share, from Riccati's equations for w^-3 / -3 · exp(A + B s + C s² / 2)."""

    def rates(_, y):
        hedged = np.array([-0.12 * y[1], 1 - 0.12 * y[2]])
        return [
            -0.06 + 0.09 * y[1] + 0.15**2 * (y[1] ** 2 + y[2]) / 2 - 3 / 8 * hedged[0] ** 2,
            0.09 * y[2] - 0.3 * y[1] + 0.15**2 * y[1] * y[2] - 3 / 4 * hedged.prod(),
            -0.6 * y[2] + 0.15**2 * y[2] ** 2 - 3 / 4 * hedged[1] ** 2,
        ]

    found = solve_ivp(rates, (0, 5), [0, 0, 0], "DOP853", dense_output=True, rtol=1e-11, atol=1e-13)
    (a, b, c), s = found.sol(5 - x.t.to_numpy()), x.sharpe
    value = x.w**-3 / -3 * np.exp(a + b * s + c * s**2 / 2)
    return pd.DataFrame({"value": value, "share": (s - 0.12 * (b + c * s)) / 0.64})


@pytest.mark.slow
def test_kim_and_ombergs_portfolio_is_verified_and_right(references):
    result = epiecon.train(declared("kim_omberg.py", "KimOmberg"))
    of_value, of_controls = references.errors(result.solution, kim_omberg)
    assert result.verified and of_value < 1e-4 and of_controls < 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This checkpoint is unverified")
def test_a_portfolio_that_is_wrong_for_the_poor_is_rejected():
    """Format 1 gave this network a constant amplitude, and its checks missed the poorest paths."""
    file = MODELS.parent / "fixtures/format-1/kim_omberg/best.ckpt"
    solution = epiecon.load(file, declared("kim_omberg.py", "KimOmberg"))
    subject, value = parts(solution)
    examination = Examination(value, subject.tolerance, np.random.default_rng(0))
    checks = {check.name: check for check in examination.simulated(Budget(64, 1400, 200))[0]}
    x = examination.points
    exact = kim_omberg(pd.DataFrame(x.numpy(), columns=list(subject.columns))).to_numpy()
    true = examination.errors(answers(value, x), torch.tensor(exact)).amax(0)
    assert true[0] > 3e-4 and not checks["realised_utility"].passed
    assert checks["realised_utility"].value > true[0] / 3
    assert checks["policy_change"].value > true[1] / 3
