"""The decimal mark and the order of dates: each is settled once for a file, on its evidence."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from epiecon.runs.errors import InputError
from epiecon.tables.cells import as_number, shown
from epiecon.tables.dates import as_date
from epiecon.tables.options import TableOptions, setting


@dataclass
class Convention:
    """A choice between two ways to read a cell."""

    option: str
    choices: dict[str, str]
    """The argument that `parse` takes, and the word for it in the option."""
    parse: Callable[[str, str], Any]
    all_texts: Callable[[], Iterator[str]]
    """Every cell of the file to which the choice applies."""
    choice: str | None = None
    presume: Callable[[str], str | None] = lambda text: None
    """The choice for a doubtful cell, if no other cell tells."""
    evidence: str | None = None

    def require(self, text: str, locate: Callable[[], str], noun: str) -> Any:
        """The value of a cell, which must be `noun`."""
        if (value := self._read(text, locate)) is None:
            raise InputError(f"{locate()}: {shown(text)} is not {noun}.{self._conflict(text)}")
        return value

    def _read(self, text: str, locate: Callable[[], str]) -> Any:
        """The value of a cell, or None if it has none."""
        if self.choice is not None:
            return self.parse(text, self.choice)
        first, second = (self.parse(text, choice) for choice in self.choices)
        if first == second:
            return first
        self._settle([text])
        if self.choice is None:
            self._settle(self.all_texts())
        self.choice = self.choice or self.presume(text)
        if self.choice is None:
            one, other = self.choices.values()
            raise InputError(
                f"{locate()}: {shown(text)} could be {_plain(first)} or {_plain(second)}, and no "
                f"other cell tells which. For the first, pass {setting(self.option, one)}; "
                f"for the second, {self.option}={other}."
            )
        return self.parse(text, self.choice)

    def _conflict(self, text: str) -> str:
        """A sentence for a cell that only the other choice could read."""
        if self.choice is None or all(self.parse(text, c) is None for c in self.choices):
            return ""
        reason = f", because of {shown(self.evidence)}" if self.evidence else ""
        word = self.choices[self.choice]
        return f" The file is read with {self.option}={word}{reason}: write all its cells alike."

    def _settle(self, texts: Iterable[str]) -> None:
        for text in texts:
            fitting = [choice for choice in self.choices if self.parse(text, choice) is not None]
            if len(fitting) == 1:
                self.choice, self.evidence = fitting[0], text
                return


def decimal_mark(
    all_texts: Callable[[], Iterator[str]],
    options: TableOptions,
    presume: Callable[[str], str | None],
    parse: Callable[[str, str], float | None] = as_number,
) -> Convention:
    marks = {".": "point", ",": "comma"}
    return Convention("decimal", marks, parse, all_texts, options.decimal, presume)


def date_order(all_texts: Callable[[], Iterator[str]], options: TableOptions) -> Convention:
    orders = {"dmy": "dmy", "mdy": "mdy"}
    return Convention("date_order", orders, as_date, all_texts, options.date_order)


def _plain(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else f"{value:%Y-%m-%d}"
