"""Finding the header among the first rows, and the wanted columns in it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from epiecon.runs.errors import InputError, suggest
from epiecon.runs.tables.cells import as_text

SAMPLE_ROWS = 200


class Record(NamedTuple):
    line: int
    cells: Sequence[Any]


class Header(NamedTuple):
    line: int
    names: list[str]
    width: int
    """The number of cells, with any empty ones after the last name."""
    matches: int
    """How many of the wanted names it has."""


def find_header(
    sample: Sequence[Record], wanted: Collection[str], line: int | None
) -> Header | None:
    """The first row with the most wanted names; failing that, the first that spans the table."""
    rows = [Record(row.line, [as_text(cell) for cell in row.cells]) for row in sample]
    rows = [row for row in rows if any(row.cells) and (line is None or row.line >= line)]
    if not rows:
        return None
    keys = {_key(name) for name in wanted}
    matches = [len(keys.intersection(map(_key, row.cells))) if keys else 0 for row in rows]
    if line is not None:
        index = 0
    elif max(matches):
        index = matches.index(max(matches))
    else:
        index = _first_spanning_row(rows)
    names = list(rows[index].cells)
    used = max(_span(row) for row in rows[index:] if len(row.cells) <= len(names))
    return Header(rows[index].line, names[:used], len(names), matches[index])


def match_columns(
    header: Sequence[str], required: Collection[str], optional: Collection[str], origin: str
) -> dict[str, int]:
    """The position of each name that is there. An exact spelling beats a loose one."""
    wanted = dict.fromkeys([*required, *optional])
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for position, name in enumerate(header):
        if name in wanted:
            exact.setdefault(name, []).append(position)
        else:
            loose.setdefault(_key(name), []).append(position)
    positions = {}
    for name in wanted:
        found = exact.get(name) or loose.get(_key(name), [])
        if len(found) > 1:
            places = " and ".join(f"{p + 1} ('{header[p]}')" for p in found[:2])
            raise InputError(f"{origin}: columns {places} could both be '{name}'. Rename one.")
        if found:
            positions[name] = found[0]
    if absent := [name for name in required if name not in positions]:
        raise InputError(_absence(absent, header, set(positions.values()), origin))
    return positions


def _absence(absent: list[str], header: Sequence[str], taken: set[int], origin: str) -> str:
    hint = suggest(absent[0], [name for p, name in enumerate(header) if p not in taken])
    shown = ", ".join(repr(name[:40]) for name in header[:20]) + ("..." * (len(header) > 20))
    message = f"{origin} has no column {', '.join(map(repr, absent))}. Its header has {shown}."
    return f"{message} {hint}" if hint.startswith("Did") else message


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).casefold())


def _span(row: Record) -> int:
    return max(position for position, cell in enumerate(row.cells, 1) if cell)


def _first_spanning_row(rows: Sequence[Record]) -> int:
    """Titles and group names leave gaps; a header leaves at most its first cell empty."""
    spans = Counter(map(_span, rows))
    usual = max(spans, key=lambda span: (spans[span], span))
    for index, row in enumerate(rows):
        following = rows[index + 1 : index + 3]
        # Details of an export may span a narrow table, but an empty line sets them apart.
        set_apart = len(following) == 2 and following[0].line - row.line > 1 and index > 0
        if _span(row) >= usual and all(row.cells[1:usual]) and not set_apart:
            return index if index == 0 or not _is_data(row, rows[index - 1]) else index - 1
    return max(range(len(rows)), key=lambda index: sum(map(bool, rows[index].cells)))


def _is_data(row: Record, above: Record) -> bool:
    """Whether a row of values lies under a header that has a gap or is too short."""
    has_number = any(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in row.cells)
    return has_number and row.line - above.line == 1 and sum(map(bool, above.cells)) > 1
