"""Running the module under a Lightning trainer, and verifying what it found."""

import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.strategies import DDPStrategy
from threadpoolctl import threadpool_limits

from epiecon.hjb.callbacks import Bar, Board, Saver, announce
from epiecon.hjb.checkpoint import Checkpoint, snapshot
from epiecon.hjb.diagnosis import diagnose
from epiecon.hjb.figures import training_history
from epiecon.hjb.module import HANDED_OVER, HJBModule
from epiecon.hjb.processes import Processes
from epiecon.hjb.settings import TrainingSettings
from epiecon.hjb.solution import Solution
from epiecon.hjb.subject import Ending, Subject
from epiecon.runs.checks import all_passed, score
from epiecon.runs.errors import InputError
from epiecon.runs.memory import require_memory
from epiecon.runs.result import Result


def fit(
    subject: Subject,
    processes: Processes,
    saved: Checkpoint | None = None,
    folder: Path | None = None,
    progress_bar: bool = False,
    callbacks: Sequence[Callback] = (),
) -> HJBModule:
    """Train until the monitored errors meet their tolerances, or a limit is reached."""
    with threads(subject.config.training.threads):
        module = HJBModule(subject, processes, saved)
    _run(module, folder, progress_bar, callbacks)
    return module


def fit_and_verify(
    subject: Subject,
    processes: Processes,
    saved: Checkpoint | None,
    folder: Path | None,
    progress_bar: bool,
) -> Result:
    """Training goes on for as long as the final checks fail and its limits allow."""
    if progress_bar and processes.rank == 0:
        subject.announce = announce
    try:
        module = fit(subject, processes, saved, folder, progress_bar)
        while True:
            last = snapshot(module.value)
            with threads(module.settings.threads):
                result = conclude(module)
            if processes.from_first(partial(all_passed, result.checks)) or not module.go_on():
                return result
            subject.announce("The final checks failed, so training goes on")
            module.value.load_state_dict(last)
            _run(module, folder, progress_bar, ())
    finally:
        subject.deadline = math.inf


def _run(
    module: HJBModule, folder: Path | None, progress_bar: bool, callbacks: Sequence[Callback]
) -> None:
    if module.stop_reason():
        return
    settings, first = module.settings, module.processes.rank == 0
    with threads(settings.threads), _quiet_lightning():
        _require_room(module)
        saver = Saver(folder if first else None)
        board = [Board(folder, module.progress.step)] if folder and first else []
        bar = [Bar()] if progress_bar and first else []
        trainer = _trainer(settings, module.processes, [*callbacks, *board, *bar, saver], board)
        with saver.catching_signals():
            trainer.fit(module)
        module.optimizer_states = [optimizer.state_dict() for optimizer in trainer.optimizers]


def conclude(module: HJBModule) -> Result:
    """Verify the best weights, and add an account of the training to the subject's report."""
    subject, progress, value = module.subject, module.progress, module.value.cpu().double()
    step, reason = progress.best_step, module.stop_reason()
    if progress.best_weights is None or (
        progress.points is not None and score(subject.monitor(value)) < progress.best_score
    ):
        step, weights = progress.step, snapshot(value)
    else:
        weights = progress.best_weights
    value.load_state_dict(weights)
    subject.announce("Checking")
    last = not module.can_go_on() or progress.attempts > 0
    result = subject.settle(
        value, Ending(progress.best_score <= 1, reason == "training.max_steps", last)
    )
    account: dict[str, object] = {
        "steps": progress.step,
        "best_step": step,
        "seconds": progress.seconds,
    }
    account["stopped_by"], notes = reason, list(result.notes)
    limited = reason not in ("tolerance", HANDED_OVER)
    if not result.verified:
        account["diagnosis"], advice = diagnose(progress.scores, str(reason) if limited else None)
        notes.append(f"Training stopped at its limit. {advice}" if limited else advice)
    result = replace(
        result,
        results={**result.results, "training": account},
        notes=notes,
        solution=Solution(subject, value, step, result.checks),
    )
    if not progress.history:
        return result
    history = pd.DataFrame(progress.history)
    return replace(
        result,
        tables={**result.tables, "training": history},
        figures={**result.figures, "training": partial(training_history, history)},
    )


def require_device(settings: TrainingSettings) -> None:
    if settings.device == "cuda" and not torch.cuda.is_available():
        raise InputError("'training.device' is cuda, but torch finds no GPU. Set it to cpu.")


def _trainer(
    settings: TrainingSettings, processes: Processes, callbacks: list[Callback], boards: list[Board]
) -> Trainer:
    shared = processes.count > 1
    return Trainer(
        accelerator=settings.device,
        devices=processes.per_node,
        num_nodes=processes.count // processes.per_node,
        strategy=DDPStrategy(broadcast_buffers=False) if shared else "auto",
        plugins=[TorchElasticEnvironment() if shared else LightningEnvironment()],
        precision="64-true" if settings.precision == 64 else "32-true",
        callbacks=callbacks,
        logger=[board.logger for board in boards] or False,
        max_epochs=-1,
        reload_dataloaders_every_n_epochs=1,
        num_sanity_val_steps=0,
        inference_mode=False,
        use_distributed_sampler=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


def _require_room(module: HJBModule) -> None:
    settings, network = module.settings, module.value.network
    module.value.to(torch.float64 if settings.precision == 64 else torch.float32)
    if settings.gauss_newton:
        weights = network.size(network.max_width)
        points = settings.points(weights) // module.processes.count
        require_memory(
            8 * (points * weights + 3 * min(points, weights) ** 2),
            f"A Levenberg-Marquardt step with {weights:,} weights and {points:,} points",
            "Lower network.width or training.max_points, or choose training.optimizer=lbfgs.",
        )


@contextmanager
def threads(count: int | None) -> Iterator[None]:
    before = torch.get_num_threads()
    # NumPy's idle threads spin, and would take the cores from torch's.
    with threadpool_limits(1, user_api="blas"):
        torch.set_num_threads(count or before)
        try:
            yield
        finally:
            torch.set_num_threads(before)


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Its notices are about data loaders and devices, and nothing that a user could act on."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
