import numpy as np
import pytest

from epiecon.numerics import collocation
from epiecon.numerics.collocation import BoundaryProblem, Curve, NewtonFailure
from epiecon.numerics.ode import integrate
from epiecon.numerics.radau import integrate_stiff


def test_each_path_keeps_its_own_accuracy_and_horizon():
    speeds, horizons = np.array([0.1, 1.0, 30.0]), np.array([5.0, 2.0, 1.0])
    paths = integrate(
        lambda t, y: (speeds * np.cos(speeds * t))[:, None], np.zeros((3, 1)), horizons, 1e-10
    )
    assert paths.finished.all()
    np.testing.assert_allclose(paths.y[-1, :, 0], np.sin(speeds * horizons), atol=1e-8)
    assert len(paths.spline(0).x) < len(paths.spline(2).x) / 5


def test_a_stiff_path_with_a_kink_takes_few_calls():
    calls = []

    def rates(t, y):
        calls.append(t)
        return np.column_stack([-1e5 * (y[:, 0] - np.cos(t)) - np.sin(t), y[:, 0].clip(min=0)])

    paths = integrate_stiff(rates, np.array([[1.0, 0], [1.0, 1]]), np.array([1.0, 3.0]), 1e-10)
    np.testing.assert_allclose(paths.y[-1], [[np.cos(1), np.sin(1)], [np.cos(3), 2]], atol=1e-8)
    assert paths.spline(1)(2.0)[0] == pytest.approx(np.cos(2), abs=1e-5)
    assert paths.finished.all() and len(calls) < 300


@pytest.mark.parametrize("method", [integrate, integrate_stiff])
def test_a_path_that_blows_up_does_not_stop_the_others(method):
    paths = method(lambda t, y: y**2, np.array([[1.0], [-1.0]]), 2.0, 1e-6, max_steps=500)
    assert list(paths.finished) == [False, True]
    assert paths.y[-1, 1, 0] == pytest.approx(-1 / 3, abs=1e-5)


def bratu(strength):
    problem = BoundaryProblem(
        lambda t, y: np.array([y[1], -strength * np.exp(y[0])]),
        np.zeros(1),
        lambda y: y[:1],
        np.ones(2),
    )
    return problem, collocation.solve(problem, Curve(np.linspace(0, 1, 5), np.zeros((2, 5))), 1e-9)


def test_collocation_matches_bratus_closed_form():
    theta = 2.0
    problem, curve = bratu(theta**2 / 2 / np.cosh(theta / 4) ** 2)
    assert problem.spline(curve)(0.5)[0] == pytest.approx(2 * np.log(np.cosh(theta / 4)), abs=1e-9)


def test_collocation_says_when_there_is_no_solution():
    with pytest.raises(NewtonFailure):
        bratu(10.0)
