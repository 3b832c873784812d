"""Checkpoints of every format give the answers that they gave when written, and train on."""

from pathlib import Path

import pandas as pd
import pytest
import torch

import epiecon
from epiecon.hjb.gauss_newton import LevenbergMarquardt
from epiecon.hjb.solution import parts

FIXTURES = Path(__file__).parents[2] / "declared/fixtures"
pytestmark = pytest.mark.filterwarnings("ignore:This checkpoint is unverified")


def require_stored_answers(solution, folder):
    stored = pd.read_csv(folder / "answers.csv")
    found = solution.predict(stored[list(solution.domain)])
    pd.testing.assert_frame_equal(
        found[stored.columns], stored, rtol=1e-9, atol=1e-13, check_dtype=False
    )


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("format-1/best.ckpt", "sectors.py:Sectors"),
        ("format-1/inventory/last.ckpt", "inventory.py:Inventory"),
        ("format-1/borrowing/last.ckpt", "borrowing.py:Borrowing"),
        ("format-1/lockdown/last.ckpt", "lockdown.py:Lockdown"),
        ("format-1/ramsey/last.ckpt", "ramsey.py:Ramsey"),
        ("format-2/borrowing/last.ckpt", "borrowing.py:Borrowing"),
        ("format-2/lockdown/last.ckpt", "lockdown.py:Lockdown"),
    ],
)
def test_it_opens_with_the_same_answers_and_keeps_them_when_saved(file, name, example, tmp_path):
    solution = epiecon.load(FIXTURES / file, example(name))
    require_stored_answers(solution, (FIXTURES / file).parent)
    solution.save(tmp_path / "again.ckpt")
    assert torch.load(tmp_path / "again.ckpt")["format_version"] == 2
    again = epiecon.load(tmp_path / "again.ckpt", example(name))
    require_stored_answers(again, (FIXTURES / file).parent)


def test_the_network_of_format_1_trains_on(example):
    file = FIXTURES / "format-1/borrowing/last.ckpt"
    subject, value = parts(epiecon.load(file, example("borrowing.py:Borrowing")))
    x = subject.equations.draw(64, subject.rng(0))
    system = subject.system(value, subject.problem.conditions(x, 3, False))
    optimizer = LevenbergMarquardt(value.network.parameters())
    losses = [optimizer.step(lambda: system) for _ in range(4)]
    assert losses[-1] < losses[0] / 2


@pytest.mark.slow
def test_a_run_of_format_1_resumes(examples, tmp_path):
    saved = torch.load(FIXTURES / "format-1/lockdown/last.ckpt")
    torch.save(saved, tmp_path / "last.ckpt")
    config = saved["config"] | {"file": str(examples / "lockdown.py")}
    result = epiecon.train(config, {"training.max_steps": 6}, out=tmp_path, resume=True)
    assert result.tables["training"].step.tolist() == [3, 6]
    assert result.tables["training"].loss.is_monotonic_decreasing


@pytest.mark.parametrize(
    ("folder", "name"), [("paths", "treatment.py:Treatment"), ("grid", "borrowing.py:Borrowing")]
)
def test_a_classical_solution_of_format_2_opens(folder, name, example):
    """Paths are optimised afresh, so they agree to their tolerance and not to rounding."""
    solution = epiecon.load(FIXTURES / "format-2" / folder / "best.ckpt", example(name))
    stored = pd.read_csv(FIXTURES / "format-2" / folder / "answers.csv")
    found = solution.predict(stored[list(solution.domain)])
    assert solution.verified
    pd.testing.assert_frame_equal(found[stored.columns], stored, rtol=1e-5, check_dtype=False)
