"""Who follows a training: the user's callbacks and loggers, TensorBoard and the progress bar."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.loggers import Logger

from epiecon.hjb.reporting import FolderLogger, log_config
from epiecon.hjb.subject import Subject
from epiecon.runs.errors import InputError
from epiecon.runs.progress import Bar, progress_bar


@dataclass(frozen=True)
class Watchers:
    callbacks: Sequence[Callback] = ()
    loggers: Sequence[Logger] = ()
    events: bool = True
    """Whether a run folder gets TensorBoard events."""
    shown: bool | None = False
    """Whether there is a bar; None leaves it to where the call is made."""
    bar: Bar = field(default_factory=Bar)

    @classmethod
    def of(cls, callbacks: Any, logger: Any, shown: bool | None) -> "Watchers":
        """From the arguments of `epiecon.train`."""
        loggers = _instances(None if isinstance(logger, bool) else logger, Logger, "logger")
        watchers = cls(_instances(callbacks, Callback, "callbacks"), loggers, logger is not False)
        return replace(watchers, shown=False if shown is None and watchers.own_bar else shown)

    @property
    def own_bar(self) -> bool:
        return any(isinstance(callback, ProgressBar) for callback in self.callbacks)

    @contextmanager
    def started(self, subject: Subject, folder: Path | None, step: int) -> Iterator["Watchers"]:
        """For the first process, which alone reports."""
        board = [FolderLogger(folder, step)] if folder and self.events else []
        loggers, silent = [*self.loggers, *board], subject.announce
        log_config(loggers, subject.config)
        with progress_bar("Training", shown=self.shown) as bar:
            subject.announce = lambda work: bar.say(f"{work}...")
            try:
                yield replace(self, loggers=loggers, bar=bar)
            finally:
                subject.announce = silent
                for logger in board:
                    logger.experiment.close()


def _instances(given: Any, kind: type, argument: str) -> list[Any]:
    items = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    for item in items:
        if not isinstance(item, kind):
            older = type(item).__module__.startswith("pytorch_lightning")
            raise InputError(
                f"`{argument}` takes instances of lightning.pytorch's {kind.__name__}, and not "
                f"{item!r}." + " Import it from lightning.pytorch instead." * older
            )
    return items
