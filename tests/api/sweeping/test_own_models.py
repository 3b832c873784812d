"""Sweeps of a declared model, named in each way that `train` takes."""

import io
from pathlib import Path

import pandas as pd
import pytest

import epiecon
from epiecon import InputError
from epiecon.api.sweeping.run import Sweep
from epiecon.model.loading import described

FILE = Path(__file__).parents[3] / "examples/models/stochastic_ak.py"
NAMED, OVER = f"{FILE}:StochasticAK", {"model.volatility": [0.1]}


def test_a_name_a_class_and_an_instance_give_the_same_points():
    model = described(NAMED)[0]
    named, by_class, instance = (
        Sweep(given, OVER, None, False, None, None)
        for given in (NAMED, model, model(discount=0.03))
    )
    assert named.points == by_class.points
    assert named.name == by_class.name == instance.name == "StochasticAK"
    parameters = instance.points[0].task.config["model"]
    assert (parameters["discount"], parameters["volatility"]) == (0.03, 0.1)


def test_a_class_that_workers_would_not_see_is_refused():
    model = described(NAMED)[0]

    class Local(model):
        pass

    with pytest.raises(InputError, match="top level of a"):
        epiecon.sweep(Local, OVER)
    model.discount = 0.03
    with pytest.raises(InputError, match=r"discount is 0\.03 here, but 0\.05"):
        epiecon.sweep(model, OVER)


def test_a_script_that_would_sweep_again_in_its_workers_is_refused(tmp_path):
    call = f"\nimport epiecon\nepiecon.sweep(StochasticAK, {OVER})\n"
    (tmp_path / "script.py").write_text(FILE.read_text() + call)
    with pytest.raises(InputError, match="loads itself"):
        described(f"{tmp_path}/script.py:StochasticAK")


@pytest.mark.slow
def test_the_command_trains_each_point(cli):
    few = [f"--set=training.{key}" for key in ("max_steps=1", "min_points=32", "max_points=32")]
    outcome = cli("sweep", NAMED, "--over", "model.capital_return=0.06,0.08", "--workers=1", *few)
    table = pd.read_csv(io.StringIO(outcome.stdout))
    assert outcome.status == 0 and Path("runs/StochasticAK-sweep/sweep.csv").exists()
    shares = table["results.start.c"] / table["results.start.w"]
    assert shares.tolist() == pytest.approx([0.05375, 0.06375])
