"""The commands as a scheduler runs them, and what they hand to other people."""

import json
import os
from pathlib import Path

import pytest
import torch
from lightning.pytorch.utilities import rank_zero_only
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import epiecon
from epiecon.runs.shipped import shipped_configs

EXAMPLES = Path(__file__).parents[2] / "examples" / "models"
MODEL = f"{EXAMPLES}/stochastic_ak.py:StochasticAK"
FEW_POINTS = ["--set", "training.min_points=32", "--set", "training.max_points=32"]


def test_one_command_starts_and_resumes_in_any_slurm_task(cli, monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "3")
    monkeypatch.setenv("WORLD_SIZE", "4")
    monkeypatch.setattr(rank_zero_only, "rank", 3)  # as Lightning sets it on import
    monkeypatch.setattr("epiecon.runs.result.png", lambda _: b"")
    run = Path("runs/StochasticAK")
    for steps in (1, 2):
        limit = ["--set", f"training.max_steps={steps}"]
        assert cli("train", MODEL, *FEW_POINTS, *limit, "--start-or-resume").status == 0
        summary = json.loads((run / "summary.json").read_text())
        assert summary["results"]["training"]["steps"] == steps
    assert list(Path("runs").iterdir()) == [run]
    assert "train/residual" in EventAccumulator(str(run / "tensorboard")).Reload().Tags()["scalars"]
    assert (rank_zero_only.rank, os.environ["WORLD_SIZE"]) == (3, "4")

    for name in ("best.ckpt", "last.ckpt"):
        assert torch.load(run / name)["config"]["file"] == "stochastic_ak.py"
        assert bytes(EXAMPLES) not in (run / name).read_bytes()
    assert "trained from stochastic_ak.py." in cli("check", run).stderr


def test_starting_or_resuming_never_takes_a_folder_of_other_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(epiecon.InputError, match="holds no run to resume"):
        epiecon.train(MODEL, out=tmp_path, resume="auto")
    with pytest.raises(epiecon.InputError, match="True, False or 'auto'"):
        epiecon.train(MODEL, out=tmp_path, resume="no")
    assert list(tmp_path.iterdir()) == [tmp_path / "notes.txt"]


def test_list_gives_every_name_whole(cli):
    first_words = {line.split()[0] for line in cli("list").stdout.splitlines()}
    assert first_words >= shipped_configs().keys()
