"""Of several wrong names the first is reported, and not one that the hash seed picks."""

import runpy
from pathlib import Path

import pytest

import epiecon
from epiecon import InputError
from epiecon.model.equations import Equations
from epiecon.model.queries import first_state

MERTON = Path(__file__).parents[2] / "examples" / "models" / "merton.py"
# So many that a set would hardly ever start with the right one.
WRONG = {f"wrong{number}": 1.0 for number in range(500, 0, -1)}


@pytest.mark.parametrize("name", ["sirs", "regions", "households"])
def test_states_of_a_shipped_network(name):
    with pytest.raises(InputError, match="'wrong500'"):
        epiecon.load(name).simulate(WRONG)


def test_missing_states():
    with pytest.raises(InputError, match="lacks 'k'"):
        epiecon.load("sirs").simulate({"i": 0.01})


def test_parameters_and_states_of_a_declared_model():
    model = runpy.run_path(MERTON)["Merton"]
    with pytest.raises(InputError, match="no parameter 'wrong500'"):
        model(**WRONG)
    with pytest.raises(InputError, match="no state 'wrong500'"):
        first_state(Equations(model()), WRONG, complete=False)
