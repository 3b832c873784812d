"""How far long work has got: a bar in a terminal or a notebook, and lines in a log file.

with progress_bar("Parts", total=len(parts)) as bar:
    for part in parts:
        bar.update(f"{part.name}...")
        part.run()
        bar.advance(f"{part.name}: done")
"""

import html
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column

from epiecon.runs.audience import in_command, in_notebook

_live: ContextVar[Progress | None] = ContextVar("live", default=None)


class Bar:
    """It shows nothing; its subclasses do."""

    def __init__(self, title: str = "", total: float = 1) -> None:
        self.title, self.total, self.done, self.text = title, total, 0.0, ""

    def update(self, text: str, done: float | None = None) -> None:
        """Say what is under way, a few times a second at most. A log file is spared this."""
        self.text, self.done = text, self.done if done is None else done
        self._draw()

    def advance(self, text: str, done: float | None = None) -> None:
        """Count one more piece as done, or `done` in all. A log file gets `text` as a line."""
        self.update(text, self.done + 1 if done is None else done)

    def say(self, line: str) -> None:
        """A line that stays on a terminal. A notebook shows it beside the bar."""
        self.update(line)

    def close(self) -> None:
        pass

    def _draw(self) -> None:
        pass


@contextmanager
def progress_bar(title: str, total: float = 1, shown: bool | None = None) -> Iterator[Bar]:
    """Unless `shown` decides, commands, notebooks and prompts show it, and scripts do not."""
    if shown is None:
        shown = in_command() or in_notebook() or hasattr(sys, "ps1")
    kind: type[Bar] = Bar
    if shown:
        kind = _Notebook if in_notebook() else _Terminal if _console().is_terminal else _Lines
    bar = kind(title, total)
    try:
        yield bar
    finally:
        bar.close()


def _console() -> Console:
    return Console(stderr=True, markup=False, highlight=False, emoji=False)


class _Lines(Bar):
    def advance(self, text: str, done: float | None = None) -> None:
        super().advance(text, done)
        self.say(text)

    def say(self, line: str) -> None:
        _console().print(line, soft_wrap=True)


class _Terminal(Bar):
    """Work within other work gets a row under its bar."""

    def __init__(self, title: str, total: float) -> None:
        super().__init__(title, total)
        words = Column(no_wrap=True, overflow="ellipsis", ratio=1)
        self.rows = _live.get() or Progress(
            TextColumn("{task.fields[title]}", markup=False),
            BarColumn(20),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False, table_column=words),
            console=_console(),
            transient=True,
            expand=True,
            redirect_stdout=False,  # data must not end up among the progress
        )
        self.row, self.outer = self.rows.add_task("", title=title), _live.set(self.rows)
        self.rows.start()

    def say(self, line: str) -> None:
        self.rows.console.print(line, soft_wrap=True)

    def close(self) -> None:
        _live.reset(self.outer)
        if _live.get() is None:
            self.rows.stop()
        self.rows.remove_task(self.row)

    def _draw(self) -> None:
        # At 100 the clock would stop, though checks may follow.
        percent = min(100 * self.done / (self.total or 1), 99.9)
        self.rows.update(self.row, completed=percent, description=self.text)


class _Notebook(Bar):
    """Plain HTML, which needs no widgets."""

    def __init__(self, title: str, total: float) -> None:
        from IPython.display import display

        super().__init__(title, total)
        self.began = time.monotonic()
        self.output = display(self._bundle(), raw=True, display_id=True)

    def _draw(self) -> None:
        self.output.update(self._bundle(), raw=True)

    def _bundle(self) -> dict[str, str]:
        words = f"{timedelta(seconds=round(time.monotonic() - self.began))} {self.text}"
        bar = f'<progress value="{self.done:g}" max="{self.total or 1:g}"></progress>'
        return {
            "text/html": f"<div>{html.escape(self.title)} {bar} {html.escape(words)}</div>",
            "text/plain": f"{self.title} {words}",
        }
