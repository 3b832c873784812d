import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom, norm

from epiecon.numerics.markov import rouwenhorst, stationary_distribution, tauchen


@given(st.integers(2, 15), st.floats(-0.9, 0.999), st.floats(0.1, 2))
def test_rouwenhorst_has_the_moments_of_the_process(size, persistence, dispersion):
    states, transition = rouwenhorst(size, persistence, dispersion)
    shares = stationary_distribution(transition)
    assert shares == pytest.approx(binom.pmf(np.arange(size), size - 1, 0.5))
    assert shares @ states**2 == pytest.approx(dispersion**2)
    assert transition @ states == pytest.approx(persistence * states, abs=1e-12)


def test_tauchen_integrates_the_shock_over_each_cell():
    states, transition = tauchen(3, 0.6, 1.25, width=2)
    assert states == pytest.approx([-2.5, 0, 2.5])
    assert transition[0] == pytest.approx(np.diff([0, norm.cdf(0.25), norm.cdf(2.75), 1]))


def test_a_chain_that_barely_mixes_keeps_its_distribution():
    transition = tauchen(3, 0.993, 1.6).transition
    shares = stationary_distribution(transition)
    assert 0 < transition[0, 1] < 1e-30
    assert shares[0] == pytest.approx(shares[2], rel=1e-10)
    assert shares[0] / shares[1] == pytest.approx(transition[1, 0] / transition[0, 1], rel=1e-10)


def test_a_chain_that_never_moves_is_refused():
    with pytest.raises(ValueError, match="never left"):
        stationary_distribution(np.eye(2))
