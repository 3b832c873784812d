import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from epiecon.numerics.fixed_point import fixed_point
from epiecon.numerics.packing import pack, unpack


@given(st.integers(0, 10_000), st.integers(1, 15))
def test_a_slow_linear_map_is_solved_in_few_rounds(seed, size):
    rng = np.random.default_rng(seed)
    matrix = 0.999 * rng.dirichlet(np.ones(size), size)
    constant = 1e-3 * rng.normal(size=size)
    found = fixed_point(lambda x: matrix @ x + constant, np.zeros(size), tolerance=1e-12)
    assert found.converged
    assert found.iterations < 100  # Plain iteration takes about 20,000.
    exact = np.linalg.solve(np.eye(size) - matrix, constant)
    np.testing.assert_allclose(found.value, exact, atol=1e-8)


def test_a_nonlinear_map_from_far_away():
    found = fixed_point(np.cos, np.array([50.0, -3.0]), tolerance=1e-13)
    np.testing.assert_allclose(found.value, 0.7390851332151607, rtol=1e-12)


def test_an_extrapolation_out_of_the_domain_is_undone():
    visited = []

    def update(x):
        visited.append(x[0])
        return x - 0.01 * np.sqrt(x) * (x - 0.001) / (x + 0.01)

    found = fixed_point(update, np.array([0.5]), tolerance=1e-12)
    assert min(visited) < 0
    assert found.converged
    np.testing.assert_allclose(found.value, 0.001, rtol=1e-6)


def test_a_map_without_a_fixed_point_is_reported():
    found = fixed_point(lambda x: x + 0.5, np.zeros(2), tolerance=1e-9, max_iterations=30)
    assert (found.converged, found.residual, found.iterations) == (False, 0.5, 30)


def test_a_map_that_gives_nan_stops_at_once():
    found = fixed_point(np.log, -np.ones(2), tolerance=1e-9)
    assert (found.converged, found.iterations) == (False, 1)


def test_unpacking_undoes_packing():
    arrays = [np.arange(6.0).reshape(2, 3).T, np.empty(0), np.array([7.0])]
    for array, again in zip(arrays, unpack(pack(arrays), arrays), strict=True):
        np.testing.assert_array_equal(again, array)
