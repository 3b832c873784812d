"""One writer to a run folder, and what a killed one leaves."""

import errno
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

import epiecon
from epiecon import InputError
from epiecon.api.sweeping.folder import SweepFolder, default_sweep_folder
from epiecon.runs import lock
from epiecon.runs.files import temporary_name
from epiecon.runs.folder import chosen_folder

TOY = {"kind": "toy"}
MODEL = f"{Path(__file__).parents[2]}/examples/models/stochastic_ak.py:StochasticAK"
QUICK = {"training.max_steps": 1, "training.min_points": 32, "training.max_points": 32}
HOLD = """
import pathlib, sys
from epiecon.runs.lock import locked
with locked(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


@contextmanager
def held_until_killed(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, folder], **pipes) as process:
        try:
            assert process.stdout.readline().strip() == b"held"
            yield
        finally:
            process.kill()
            process.wait()


def hidden(folder):
    return list(folder.rglob(".*"))


def test_a_kill_frees_the_folder_and_its_leftovers_go(tmp_path):
    with held_until_killed(tmp_path):
        (tmp_path / "config.yaml").touch()
        temporary_name(tmp_path / "config.yaml").write_text("half")
        with pytest.raises(InputError, match="still alive"):
            epiecon.solve(TOY, out=tmp_path)
        with pytest.raises(InputError, match="still alive"):
            epiecon.train(MODEL, QUICK, out=tmp_path, resume=True)
        assert len(hidden(tmp_path)) == 2
    assert epiecon.solve(TOY, out=tmp_path).verified
    assert not hidden(tmp_path)


def test_a_training_holds_its_folder_until_the_summary_is_written(tmp_path, monkeypatch):
    def write_run(folder, config, result):
        with pytest.raises(InputError, match="still alive"):
            epiecon.train(MODEL, QUICK, out=tmp_path, resume=True)
        return replace(result, title="written")

    (tmp_path / "config.yaml").touch()
    temporary_name(tmp_path / "last.ckpt").write_text("half")
    monkeypatch.setattr("epiecon.api.training.write_run", write_run)
    assert epiecon.train(MODEL, QUICK, out=tmp_path, resume=True).title == "written"
    assert not hidden(tmp_path)


def test_runs_started_together_choose_different_folders(cli, tmp_path):
    Path("mine.yaml").write_text("kind: toy")
    with held_until_killed(tmp_path / "runs/mine"), chosen_folder(None, "mine") as second:
        assert cli("solve", "mine.yaml").status == 0
        assert second == Path("runs/mine-2") and Path("runs/mine-3/summary.json").exists()
    assert cli("solve", "mine.yaml").status == 0
    assert Path("runs/mine/summary.json").exists()
    assert default_sweep_folder("mine", {"keys": 1}) != default_sweep_folder("mine", {"keys": 2})


def test_a_sweep_removes_the_points_that_a_kill_left_half_stored(tmp_path):
    SweepFolder(tmp_path, {})
    (staged := temporary_name(tmp_path / "points/x=1-abc")).mkdir(parents=True)
    (staged / "config.yaml").write_text("half")
    (tmp_path / ".notes.tmp").write_text("the user's")
    SweepFolder(tmp_path, {})
    assert hidden(tmp_path) == [tmp_path / ".notes.tmp"]


def test_a_file_system_without_locks_gives_a_warning(tmp_path, monkeypatch):
    def unsupported(_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(lock, "_lock", unsupported)
    with pytest.warns(UserWarning, match="Cannot lock .*No locks available"):
        assert epiecon.solve(TOY, out=tmp_path).verified
