"""A user's subclass of the planner, with one equation changed."""

import numpy as np
import pandas as pd
import pytest

import epiecon
from epiecon.classical.saddle.solver import saddles
from epiecon.planner import SIRS

COLUMNS = ["k", "s", "i", "value", "c", "h"]


class Restated(SIRS):
    def contact_rate(self, h):
        return 11.3 / (h + 0.01) ** 0.3


def assert_matches(solution, rows):
    exact = pd.DataFrame(rows, columns=COLUMNS)
    found = solution.predict(exact[COLUMNS[:3]])
    np.testing.assert_allclose(found.value, exact.value, rtol=2e-6)
    np.testing.assert_allclose(found.c, exact.c, rtol=5e-5)
    np.testing.assert_allclose(found.h, exact.h, atol=2e-4)


# With these, the closed forms of the shipped contact rate would give other answers.
UNUSED = {"model.contact_scale": 14, "model.contact_elasticity": -0.5}


@pytest.mark.slow
def test_a_subclass_is_solved_by_its_own_equation(reference):
    result = epiecon.solve(Restated, UNUSED | {"check_paths": 1})
    assert result.verified
    assert_matches(result.solution, reference["sirs"][1][:1])


def test_paths_found_together_are_those_of_the_closed_forms():
    x = np.random.default_rng(0).uniform([300, 0.5, 0.02], [400, 0.7, 0.08], (6, 3))
    found, exact = (saddles(model).first_answers(x, 1e-5) for model in (Restated(), SIRS()))
    assert np.isfinite(exact).all()
    np.testing.assert_allclose(found, exact, rtol=1e-5)


def test_a_closed_form_of_the_old_equation_is_refused():
    class Stale(Restated):
        best_controls = SIRS.best_controls

    with pytest.raises(epiecon.InputError, match="best_controls gives 'h'"):
        epiecon.solve(Stale, UNUSED)


@pytest.mark.parametrize("run", [epiecon.solve, epiecon.train])
def test_a_wrong_costate_drift_is_refused(run):
    class Slip(SIRS):
        def costate_drift(self, x, u, dv, value):
            found = super().costate_drift(x, u, dv, value)
            return found | {"s": found["s"] + 0.01 * dv.s}

    with pytest.raises(epiecon.InputError, match=r"Slip\.costate_drift gives .* for 's'"):
        run(Slip)


@pytest.mark.slow
def test_a_subclass_trains_to_the_thesis_where_they_coincide(reference):
    result = epiecon.train(Restated, UNUSED)
    assert result.verified
    assert_matches(result.solution, reference["sirs"][1])


@pytest.mark.slow
def test_the_example_trains_to_its_own_saddle_paths(examples):
    trained, solved = (run(examples / "masks.yaml") for run in (epiecon.train, epiecon.solve))
    assert trained.verified and solved.verified
    exact = solved.solution.predict({"k": [280, 330], "s": [0.99, 0.4], "i": [0.01, 0.1]})
    assert_matches(trained.solution, exact[COLUMNS])
    slopes = solved.solution.predict(exact[COLUMNS[:3]], marginal=True)
    averted = 2.8 * (exact.h + 0.01) ** -1.4 * exact.s * exact.i
    np.testing.assert_allclose(averted * (slopes.dv_s - slopes.dv_i), slopes.dv_k, rtol=1e-3)
