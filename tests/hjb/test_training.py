"""The Lightning loop, on a linear-quadratic problem with a closed form."""

import signal

import pytest
import torch
from lightning.pytorch import Callback

from epiecon.hjb.callbacks import Interrupted
from epiecon.hjb.checkpoint import read_checkpoint
from epiecon.hjb.training import conclude
from epiecon.runs.errors import InputError


@pytest.mark.parametrize(
    ("training", "tolerance"),
    [
        ({}, 1e-6),
        ({"precision": 32}, 1e-3),
        ({"optimizer": "lbfgs", "round_steps": 50}, 3e-3),
        ({"optimizer": "adam", "round_steps": 50, "learning_rate": 0.02}, 5e-2),
    ],
)
def test_training_stops_at_the_closed_form(fit_toy, training, tolerance):
    module = fit_toy(tolerance=tolerance, max_steps=400, **training)
    result = conclude(module)
    assert result.verified
    assert result.results["training"]["stopped_by"] == "tolerance"
    assert module.trainer.global_step == module.progress.step < 400


@pytest.mark.parametrize("limit", [{"max_steps": 3}, {"max_seconds": 1e-9}])
def test_a_limit_ends_the_run_unverified(fit_toy, limit):
    result = conclude(fit_toy(**limit))
    assert not result.verified
    assert f"training.{next(iter(limit))}" in result.notes[0]


@pytest.mark.parametrize("cut", [6, 8])
@pytest.mark.parametrize(
    "training",
    [{}, {"optimizer": "lbfgs"}, {"optimizer": "adam", "batch_size": 16}, {"precision": 32}],
)
def test_a_resumed_run_ends_where_an_unbroken_one_does(fit_toy, tmp_path, training, cut):
    unbroken = fit_toy(max_steps=24, **training)
    fit_toy(folder=tmp_path, max_steps=cut, **training)
    resumed = fit_toy(read_checkpoint(tmp_path / "last.ckpt"), max_steps=24, **training)
    assert torch.equal(resumed.value.network.flat(), unbroken.value.network.flat())
    assert resumed.progress.best_score == unbroken.progress.best_score


@pytest.mark.parametrize("step", [6, 8])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_step_under_way(fit_toy, tmp_path, number, step):
    class Sender(Callback):
        def on_train_batch_start(self, trainer, module, *_):
            if module.progress.step == step - 1:
                signal.raise_signal(number)

    handler = signal.getsignal(number)
    with pytest.raises(Interrupted) as stop:
        fit_toy(folder=tmp_path, callbacks=[Sender()], max_steps=18)
    saved = read_checkpoint(tmp_path / "last.ckpt")
    assert (stop.value.number, saved.global_step) == (number, step)
    assert signal.getsignal(number) == handler
    resumed, unbroken = fit_toy(saved, max_steps=18), fit_toy(max_steps=18)
    assert torch.equal(resumed.value.network.flat(), unbroken.value.network.flat())


def test_a_step_too_large_for_memory_is_refused(fit_toy, monkeypatch):
    monkeypatch.setattr("epiecon.runs.memory.machine_memory", lambda: 1e4)
    with pytest.raises(InputError, match=r"network\.width"):
        fit_toy()
