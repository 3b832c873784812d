"""Splitting lines of text into rows of cells."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from epiecon.runs.errors import InputError


class Record(NamedTuple):
    line: int
    cells: Sequence[Any]


class Records:
    """Rows with their line numbers. A quoted cell may run over several lines."""

    def __init__(self, lines: Iterable[str], delimiter: str, origin: str, first_line: int) -> None:
        self.next_line, self._origin, self._delimiter = first_line, origin, delimiter
        self._row_lines: list[str] = []
        self._reader = csv.reader(self._noted(lines), delimiter=delimiter, skipinitialspace=True)

    def take(self, line_count: float = math.inf) -> Iterator[Record]:
        """The rows that start in the next lines."""
        end = self.next_line + line_count
        while self.next_line < end and (cells := self._next_cells()) is not None:
            record = Record(self.next_line, cells)
            self.next_line += len(self._row_lines)
            yield record

    def is_quoted(self, position: int) -> bool:
        """Whether a cell of the latest row stands in quotes."""
        mark = re.escape(self._delimiter)
        cell = rf""" *+(?:"(?:[^"]|"")*+")?+[^{mark}]*+{mark}"""
        return re.match(rf'(?:{cell}){{{position}}} *"', "".join(self._row_lines)) is not None

    def _next_cells(self) -> list[str] | None:
        self._row_lines.clear()
        try:
            cells = next(self._reader, None)
            if len(self._row_lines) > 1:
                # A stray quote would silently swallow the rows below it.
                strictly = csv.reader(
                    self._row_lines, delimiter=self._delimiter, skipinitialspace=True, strict=True
                )
                next(strictly)
        except csv.Error:
            raise InputError(
                f"{self._origin}, line {self.next_line}: a quote is opened and not closed, or a "
                f"cell has over {csv.field_size_limit():,} characters."
            ) from None
        return cells

    def _noted(self, lines: Iterable[str]) -> Iterator[str]:
        for line in lines:
            self._row_lines.append(line)
            yield line


def sample_records(lines: list[str], delimiter: str) -> list[Record]:
    """Rows as this delimiter would split them, which may well be the wrong one."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    sample, line = [], 1
    try:
        for cells in reader:
            sample.append(Record(line, cells))
            line = reader.line_num + 1
    except csv.Error:
        pass
    return sample
