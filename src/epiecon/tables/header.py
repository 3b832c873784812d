"""Finding the header among the first rows, and the wanted columns in it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from epiecon.runs.errors import InputError, suggest
from epiecon.tables.cells import UNDECODED, as_text, shown
from epiecon.tables.options import ENCODING_ADVICE
from epiecon.tables.records import Record

SAMPLE_ROWS = 200
_MAX_DETAIL_ROWS = 10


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
    index = 0 if line is not None else _likeliest_row(rows, matches)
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
    names = ", ".join(map(shown, header[:20])) + "..." * (len(header) > 20)
    message = f"{origin} has no column {', '.join(map(repr, absent))}. Its header has {names}."
    if any(UNDECODED in name for name in header):
        return f"{message} {ENCODING_ADVICE}"
    return f"{message} {hint}" if hint.startswith("Did") else message


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).casefold())


def _span(row: Record) -> int:
    return max(position for position, cell in enumerate(row.cells, 1) if cell)


def _filled(row: Record) -> int:
    return sum(map(bool, row.cells))


def _has_number(row: Record) -> bool:
    return any(re.fullmatch(r"[-+]?[.,]?\d[\d.,]*", cell) for cell in row.cells)


def _likeliest_row(rows: Sequence[Record], matches: Sequence[int]) -> int:
    """A title or a row of data may hold a wanted name by chance."""
    by_shape = _header_by_shape(rows)
    candidates = [i for i, row in enumerate(rows) if i <= by_shape or not _has_number(row)]
    best = max(candidates, key=lambda index: matches[index])
    return by_shape if matches[by_shape] == matches[best] and _filled(rows[by_shape]) > 1 else best


def _header_by_shape(rows: Sequence[Record]) -> int:
    """Titles and group names leave gaps; a header leaves at most its first cell empty."""
    spans = Counter(map(_span, rows))
    usual = max(spans, key=lambda span: (spans[span], span))
    full = [i for i, row in enumerate(rows) if _span(row) >= usual and all(row.cells[1:usual])]
    # Details of an export may span a narrow table too, but an empty line sets them apart.
    for index in full[:_MAX_DETAIL_ROWS]:
        set_apart = 0 < index < len(rows) - 1 and rows[index].line - rows[index - 1].line > 1
        if set_apart and not _has_number(rows[index]) and _has_number(rows[index + 1]):
            return index
    first = full[0] if full else len(rows) - 1
    if full and not _has_number(rows[first]):
        return first
    # The row is data, if a header with gaps or too few names stands above it.
    named = [i for i in range(first + 1) if _filled(rows[i]) > 1 and not _has_number(rows[i])]
    return max(named, key=lambda index: _filled(rows[index]), default=first if full else 0)
