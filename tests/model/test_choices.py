"""The maximiser, the steady state and the Jacobian with jumps, each against a second method."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from epiecon.custom import Control, Jump, State
from epiecon.model.maximise import maximise, scan
from epiecon.verify.examination import answers


def filled(rows, columns, number):
    return torch.full((rows, columns), number, dtype=torch.float64)


@given(st.integers(0, 1000))
def test_bounded_quadratics_in_any_units_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix, target, units = (
        rng.normal(size=(5, 3)),
        3 * rng.normal(size=5),
        10 ** rng.uniform(-6, 6, 3),
    )
    scaled, unit = torch.tensor(matrix / units), torch.tensor(units)
    found = maximise(
        lambda _, u: -(u @ scaled.T - torch.tensor(target)).square().sum(1),
        filled(1, 3, 0.0),
        -unit[None],
        unit[None],
        unit,
    )
    exact = lsq_linear(matrix, target, (-1, 1), method="bvls").x
    assert found[0].numpy() / units == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("curvature", [0.5, 2, 8])
def test_consumption_is_found_over_twenty_decades(curvature):
    exact = torch.logspace(-10, 10, 21, dtype=torch.float64)

    def objective(rows, u):
        return u[:, 0] ** (1 - curvature) / (1 - curvature) - exact[rows] ** -curvature * u[:, 0]

    found = maximise(
        objective, filled(21, 1, 1.0), filled(21, 1, 0.0), filled(21, 1, 1e30), exact[:1]
    )
    assert found[:, 0] == pytest.approx(exact, rel=1e-9, abs=0)


def test_the_higher_of_two_hills_and_a_corner_are_found():
    def objective(rows, u):
        return torch.where(rows == 0, -((u[:, 0] ** 2 - 1) ** 2) + 0.1 * u[:, 0], -u[:, 0])

    low, high = filled(2, 1, -1.5), filled(2, 1, 1.5)
    start = scan(objective, filled(2, 1, -1.0), low, high, 7)
    found = maximise(objective, start, low, high, torch.ones(1))
    assert found[:, 0].tolist() == pytest.approx([np.roots([-4, 0, 4, 0.1]).max(), -1.5])


@pytest.mark.parametrize(("productivity", "risk_aversion"), [(0.5, 2), (3e3, 6), (1e-3, 0.5)])
def test_steady_state_and_slope_of_the_saddle_path(productivity, risk_aversion, example, untrained):
    share, decay, rate = 0.3, 0.05, 0.01
    k = (productivity * share / (decay + rate)) ** (1 / (1 - share))
    c = productivity * k**share - decay * k
    bend = c / risk_aversion * (1 - share) * (decay + rate) / k
    slope = (rate + np.sqrt(rate**2 + 4 * bend)) / 2

    class Scaled(example("ramsey.py:Ramsey")):
        def states(self):
            return {"k": State(k / 5, 1.5 * k, min=0)}

    subject, value = untrained(Scaled(productivity=productivity, risk_aversion=risk_aversion))
    steady = subject.problem.pontryagin.steady_state()
    assert [float(steady.x), float(steady.u)] == pytest.approx([k, c], rel=1e-8)
    below, above = answers(value, torch.tensor([[0.9999 * k], [1.0001 * k]], dtype=torch.float64))[
        :, 1
    ]
    assert (above - below) / (2e-4 * k) == pytest.approx(slope, rel=1e-5)


def test_growth_has_no_steady_state(example, untrained):
    subject, _ = untrained(example("stochastic_ak.py:StochasticAK"), baseline="rough")
    assert subject.problem.pontryagin.steady_state() is None


def test_at_the_borrowing_limit_the_poor_consume_their_income(example, untrained):
    _, value = untrained(example("borrowing.py:Borrowing"))
    x = torch.tensor([[0, 0.5], [1e-6, 0.5]], dtype=torch.float64)
    at_limit, just_above = answers(value, x)[:, 1]
    assert at_limit == pytest.approx(0.5, abs=1e-7)
    assert just_above > 0.6


@pytest.mark.parametrize("quadratic", [False, True])
def test_jacobian_with_steered_jumps_agrees_with_differences(quadratic, example, untrained):
    class Crashes(example("merton.py:Merton")):
        def controls(self):
            return {"c": Control(min=0), "risky_share": Control(min=0, max=1)}

        def jumps(self, x, u):
            return [Jump(0.01, {"a": x.a * (1 - 0.3 * u.risky_share)}), Jump(u.c / 10, {"a": 2})]

    subject, value = untrained(Crashes, baseline="rough", network={"quadratic": quadratic})
    rng, network = np.random.default_rng(0), value.network
    x = subject.equations.draw(16, rng)
    system = subject.system(value, subject.problem.conditions(x, 0, False))
    weights, nudge = (torch.tensor(rng.normal(size=network.size())) for _ in range(2))
    weights = network.flat() + (3e-4 if quadratic else 0.01) * weights
    with torch.no_grad():
        _, jacobian = system.linearise(network.unflatten(weights))
        up, down = (system.residuals(network.unflatten(weights + h * nudge)) for h in (1e-6, -1e-6))
    assert jacobian @ nudge == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-8)
