"""A user's model from declaration to answers, and what its checkpoint may and may not do."""

import io
import json
import shutil

import pandas as pd
import pytest

import epiecon
from epiecon import InputError

QUICK = {"training.max_steps": 1, "training.min_points": 32, "training.max_points": 32}
TRACE = '\nopen(__file__ + ".ran", "w").close()\n'


@pytest.fixture(scope="module")
def run(tmp_path_factory, examples):
    """A finished run, from a config that names a file which leaves a trace when it is run."""
    home = tmp_path_factory.mktemp("own")
    (home / "stochastic_ak.py").write_text((examples / "stochastic_ak.py").read_text() + TRACE)
    shutil.copy(examples / "stochastic_ak.yaml", home)
    changes = QUICK | {"model.capital_return": 0.06}
    assert epiecon.train(home / "stochastic_ak.yaml", changes, out=home / "run").verified
    (home / "stochastic_ak.py.ran").unlink()
    return home / "run"


@pytest.fixture
def model(example):
    return example("stochastic_ak.py:StochasticAK")


def test_the_run_folder_is_complete(run):
    for name in ("report.html", "policies.png", "path.png", "checked_states.csv", "last.ckpt"):
        assert (run / name).stat().st_size
    assert list(run.glob("tensorboard/events*"))
    assert "volatility: 0.05" in (run / "config.yaml").read_text()
    start = json.loads((run / "summary.json").read_text())["results"]["start"]
    assert start["c"] / start["w"] == pytest.approx(0.05375)


def test_a_checkpoint_never_runs_the_file_that_it_names(run, cli, model):
    for command in (["predict", run, "-"], ["simulate", run], ["check", run]):
        outcome = cli(*command)
        assert outcome.status == 2
        assert "--model FILE.py:StochasticAK" in outcome.stderr
    assert epiecon.load(run, model).verified
    assert not (run.parent / "stochastic_ak.py.ran").exists()


def test_the_commands_answer_with_the_trained_parameters(run, cli, examples, tmp_path):
    named = ["--model", f"{examples}/stochastic_ak.py:StochasticAK"]
    (tmp_path / "states.csv").write_text("W\n2\n50\n")
    outcome = cli("predict", run, "states.csv", *named)
    table = pd.read_csv(io.StringIO(outcome.stdout))
    assert table.c.tolist() == pytest.approx([2 * 0.05375, 50 * 0.05375])
    assert table.in_domain.tolist() == [True, False]
    outcome = cli("simulate", run, "--from", "w=3", "--horizon", 5, *named)
    path = pd.read_csv(io.StringIO(outcome.stdout))
    assert (outcome.status, path.w[0], path.t.max()) == (0, pytest.approx(3), pytest.approx(5))
    assert cli("check", run, *named).status == 0


@pytest.mark.parametrize(
    ("changes", "part"),
    [
        ({"payoff": lambda _, x, u: -1.001 / u.c}, "payoff"),
        ({"diffusion": None}, "diffusion"),
        ({"drift": lambda _, x, u: {"w": 0.08 * x.w - u.c}}, "drift"),
        ({"volatility": property(lambda _: 0.05)}, "no parameter 'volatility'"),
    ],
)
def test_another_model_is_refused(changes, part, run, model):
    with pytest.raises(InputError, match=f"not the model that was trained.*{part}"):
        epiecon.load(run, type("Edited", (model,), changes))


def test_a_model_is_known_by_its_equations_and_parameters(run, model):
    class Reworded(model):
        def payoff(self, x, u):
            return -1 / u.c

    assert epiecon.load(run, Reworded(capital_return=0.06)).verified
    with pytest.raises(InputError, match=r"'capital_return' was 0\.06, and not 0\.08"):
        epiecon.load(run, model())


def test_impossible_and_misspelt_states_are_refused(run, model):
    solution = epiecon.load(run, model)
    with pytest.raises(InputError, match="'w' must be above 0, but w = -1"):
        solution.predict({"w": [1, -1]})
    with pytest.raises(InputError, match="no state 'k'"):
        solution.simulate({"k": 1})


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("", "absent.py:Mine", "does not exist"),
        ("", "mine.py", "FILE.py:Class"),
        ("class Mine: pass", "mine.py:Mine", "derives from epiecon.custom.Model"),
        ("x = 1\ny = x / 0", "mine.py:Mine", "line 2: ZeroDivisionError"),
        ("def f(:", "mine.py:Mine", "SyntaxError"),
        ("import epiecon\nepiecon.train('mine.py:Mine')", "mine.py:Mine", "loads itself"),
        ("import epiecon.custom as c\nclass Mine(c.Model): pass", "mine.py:Mien", "mean 'Mine'"),
    ],
)
def test_a_bad_file_is_named(text, name, message, cli, tmp_path):
    (tmp_path / "mine.py").write_text(text)
    outcome = cli("train", name)
    assert outcome.status == 2
    assert message in outcome.stderr


def test_a_class_with_no_file_trains_and_resumes(examples, tmp_path):
    cell = {"__name__": "a_notebook"}
    exec((examples / "stochastic_ak.py").read_text(), cell)
    model = cell["StochasticAK"]
    first = epiecon.train(model(discount=0.03), QUICK, out=tmp_path)
    assert first.solution.predict({"w": 1}).c[0] == pytest.approx(0.05375)
    assert first.solution.config.file is None
    edited = type("StochasticAK", (model,), {"diffusion": None})
    with pytest.raises(InputError, match="differs in its diffusion"):
        epiecon.train(edited(discount=0.03), QUICK, out=tmp_path, resume=True)
    assert (tmp_path / "summary.json").exists()
    more = QUICK | {"training.max_steps": 2}
    again = epiecon.train(model(discount=0.03), more, out=tmp_path, resume=True)
    assert again.verified
    assert again.results["training"]["steps"] == 2
