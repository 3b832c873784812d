"""Gathering rows one by one, for workbooks and for the untidy stretches of a text file."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epiecon.runs.errors import InputError
from epiecon.tables.cells import as_text, shown
from epiecon.tables.options import setting
from epiecon.tables.records import Record
from epiecon.tables.source import Chunk, Request, Source

_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "合计", "总计"}


def gather(records: Iterable[Record], source: Source, request: Request, drop_total: bool) -> Chunk:
    """Leave out what is not data. `drop_total` is for the last rows of a table."""
    rows: list[Record] = []
    dropped: Counter[str] = Counter()
    width, shortest = len(source.header), max(request.needed, default=0) + 1
    for record in records:
        if reason := _reason_to_drop(record.cells, source.header):
            dropped[reason] += 1
        elif len(record.cells) == width:
            rows.append(record)
        elif len(record.cells) < shortest or any(map(as_text, record.cells[width:])):
            raise InputError(_misfit(record, source))
        else:
            rows.append(Record(record.line, [*record.cells, *[None] * width]))
    if drop_total and _ends_with_total(rows):
        dropped["total row"] += 1
        rows.pop()
    cells = {p: pd.Series([row.cells[p] for row in rows], dtype=object) for p in request.positions}
    return Chunk(cells, np.array([row.line for row in rows], dtype=np.int64), dropped)


def is_total(cells: Sequence[Any]) -> bool:
    return _label(cells).casefold().rstrip(":：") in _TOTALS


def _label(cells: Sequence[Any]) -> str:
    for cell in cells:
        if text := as_text(cell):
            return text
    return ""


def _ends_with_total(rows: Sequence[Record]) -> bool:
    """Where other rows have the same label, it is a category."""
    if not rows or not is_total(rows[-1].cells):
        return False
    return not any(is_total(row.cells) for row in rows[:-1])


def _reason_to_drop(cells: Sequence[Any], header: list[str]) -> str | None:
    label = _label(cells)
    if not label:
        return "blank row"
    if len(cells) == 1 < len(header) and label.startswith(("#", "```")):
        return "comment"
    if label in header[:2] and len(header) > 1 and [*map(as_text, cells[: len(header)])] == header:
        return "repeated header"
    return None


def _misfit(record: Record, source: Source) -> str:
    count, width = len(record.cells), len(source.header)
    start = shown(" | ".join(map(as_text, record.cells)))
    advice = (
        "A cell that holds the delimiter, such as a decimal comma, needs quotes around it."
        if count > width
        else "Complete the row, or remove it if it is a note."
    )
    if count == width + 1:
        advice += f" If the rows start with R's row names, pass {setting('row_names', 'true')}."
    return (
        f"{source.name}, {source.unit} {record.line}: the header has {width} cells, "
        f"and this row has {count}: {start}. {advice}"
    )
