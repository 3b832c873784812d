"""What happens around training: checkpoints, signals, TensorBoard and the progress bar."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from epiecon.hjb.checkpoint import BEST, LAST, Checkpoint
from epiecon.runs.checks import score
from epiecon.runs.result import flatten

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupted(BaseException):
    """A signal ended training, after the step under way was finished and saved."""

    def __init__(self, number: int) -> None:
        self.number = number


def announce(work: str) -> None:
    Console(stderr=True, highlight=False, soft_wrap=True).print(f"{work}...", markup=False)


class Saver(Callback):
    """Keeps both checkpoints current. Without a folder it only makes signals wait for a step."""

    def __init__(self, folder: Path | None) -> None:
        self.folder, self.received = folder, 0

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = {number: signal.signal(number, self._remember) for number in STOP_SIGNALS}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
        if self.received:
            raise Interrupted(self.received)

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._save(pl_module)

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any, **__: Any) -> None:
        # At the end of a round its checks come first; the next step then stops.
        mid_round = pl_module.progress.step < pl_module.settings.round_end(
            pl_module.progress.round_start
        )
        if mid_round and pl_module.processes.total(pl_module.value.tensor(self.received)):
            self._save(pl_module)
            raise Interrupted(self.received or signal.SIGTERM)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        self._save(pl_module)
        if pl_module.processes.total(pl_module.value.tensor(self.received)):
            raise Interrupted(self.received or signal.SIGTERM)

    def _save(self, pl_module: Any) -> None:
        if self.folder is None:
            return
        last, progress = pl_module.checkpoint(), pl_module.progress
        last.write(self.folder / LAST)
        best = progress.best_weights or last.state_dict
        Checkpoint.of(pl_module.subject, best, progress.best_step).write(self.folder / BEST)

    def _remember(self, number: int, _: Any) -> None:
        if self.received == number == signal.SIGINT:
            raise Interrupted(number)  # a second Ctrl-C does not wait
        self.received = number


class Board(Callback):
    """Writes the loss at each step, the checks at each round, and pictures now and then."""

    def __init__(self, folder: Path, first_step: int) -> None:
        # Events after the checkpoint belong to steps that are about to be taken again.
        self.logger = TensorBoardLogger(
            folder,
            "tensorboard",
            "",
            default_hp_metric=False,
            purge_step=first_step + 1,
            flush_secs=5,
        )

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        keys = dict(flatten(pl_module.subject.config.model_dump(mode="json")))
        self.logger.log_hyperparams(keys, {"train/residual": float("nan")}, pl_module.progress.step)

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any, **__: Any) -> None:
        if not pl_module.settings.gauss_newton and pl_module.progress.step % 50 != 1:
            return
        metrics = {
            "train/residual": pl_module.loss**0.5,
            "train/width": pl_module.value.network.width,
        }
        if pl_module.settings.gauss_newton:
            metrics["train/damping"] = trainer.optimizers[0].param_groups[0]["damping"]
        self.logger.log_metrics(metrics, pl_module.progress.step)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        step, rounds = pl_module.progress.step, len(pl_module.progress.history)
        metrics = {f"error/{check.name}": check.value for check in pl_module.checks}
        self.logger.log_metrics(metrics | dict(pl_module.subject.scalars(pl_module.value)), step)
        if trainer.should_stop or rounds.bit_count() == 1:
            for name, figure in pl_module.subject.images(pl_module.value).items():
                self.logger.experiment.add_figure(name, figure, step, close=False)


class Bar(Callback):
    """A live bar on a terminal, and a line for each round elsewhere."""

    def __init__(self) -> None:
        self.console = Console(stderr=True, highlight=False, soft_wrap=True)
        columns = (BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}"))
        self.bar = Progress(*columns, console=self.console, disable=not self.console.is_terminal)
        self.task = self.bar.add_task("starting", total=1)

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self.bar.start()

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any, **__: Any) -> None:
        self.bar.update(self.task, description=self._line(pl_module))

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        if not self.console.is_terminal:
            self.console.print(self._line(pl_module), markup=False)
        target = pl_module.settings.margin / max(pl_module.progress.best_score, 1e-300)
        self.bar.update(
            self.task, completed=min(target, 1) ** (1 / 4), description=self._line(pl_module)
        )

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        if self.console.is_terminal:
            self.bar.stop()

    def on_exception(self, trainer: Trainer, pl_module: Any, exception: BaseException) -> None:
        self.on_train_end(trainer, pl_module)

    @staticmethod
    def _line(pl_module: Any) -> str:
        line = f"step {pl_module.progress.step}, residual {pl_module.loss**0.5:.1e}"
        if pl_module.checks:
            line += f", worst error {score(pl_module.checks):.3g} × tolerance"
        return line
