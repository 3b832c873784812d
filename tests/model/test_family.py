"""One network for a range of calibrations of a model without shocks."""

from pathlib import Path

import numpy as np
import pytest

import epiecon
from epiecon.classical.paths.system import System
from epiecon.custom import Saddle
from epiecon.model.equations import Equations
from epiecon.model.loading import import_class

Ramsey = import_class(Path(__file__).parents[2] / "examples/models/ramsey.py", "Ramsey")


class Hinted(Ramsey):
    def saddle_hints(self):
        return Saddle(rests=[({"k": 3.7}, {"k": 10.0})], worth=10.0)


def test_paths_carry_the_parameters_along():
    equations = Equations(Ramsey(), {"productivity": (0.4, 0.6)})
    space = System(equations).space
    assert (space.columns, space.moving) == (["k", "productivity"], [0])


@pytest.mark.slow
def test_a_family_matches_the_closed_form():
    result = epiecon.train(Hinted, {"family.productivity": [0.4, 0.6]})
    k, productivity = np.random.default_rng(0).uniform([0.5, 0.4], [10, 0.6], (50, 2)).T
    found = result.solution.predict({"k": k, "productivity": productivity})
    assert result.verified
    np.testing.assert_allclose(found.c, 0.75 * productivity * k**0.3, rtol=1e-3)
