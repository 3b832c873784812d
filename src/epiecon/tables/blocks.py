"""The fast way through a text file: pandas' C parser, on blocks that are proven regular."""

import io
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from epiecon.tables.cells import LARGEST_EXACT_INTEGER
from epiecon.tables.source import Request

_NEWLINE, _QUOTE, _SPACE, _ZERO, _NINE = b'\n" 09'
_NO_DECIMAL_MARK = "\x01"
# Before pandas 3.1, the default parser of floats may be wrong in the last digit.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def parse_block(
    data: bytes, delimiter: str, width: int, request: Request, markers: Sequence[str]
) -> dict[int, pd.Series] | None:
    """The columns of whole lines of UTF-8, or None if any line is not a plain row of data."""
    characters = np.frombuffer(data, np.uint8)
    ends = None if b"\0" in data else _cell_ends(characters, ord(delimiter), width, b'"' in data)
    if ends is None or _has_blank_row(characters, ends):
        return None
    plain = [p for p in request.maybe_codes if not _has_leading_zero(characters, ends, p)]
    numbers = [*request.numbers, *plain]
    frame = _parse(data, delimiter, width, request, numbers, markers)
    if unclear := [p for p in numbers if not _is_plainly_numeric(frame[p], p in plain)]:
        numbers = [position for position in numbers if position not in unclear]
        frame = _parse(data, delimiter, width, request, numbers, markers)
    return dict(frame.items())


def _cell_ends(
    characters: np.ndarray, delimiter: int, width: int, quoted: bool
) -> np.ndarray | None:
    """Where each cell ends, by row and column, if every line is one row of `width` cells."""
    line_ends = characters == _NEWLINE
    separators = line_ends | (characters == delimiter)
    if quoted:
        inside = np.logical_xor.accumulate(characters == _QUOTE)
        separators &= ~inside
        if not _quotes_open_cells(characters, delimiter):
            return None
    ends = np.flatnonzero(separators)
    if len(ends) != width * np.count_nonzero(line_ends):
        return None
    return ends.reshape(-1, width) if line_ends[ends[width - 1 :: width]].all() else None


def _quotes_open_cells(characters: np.ndarray, delimiter: int) -> bool:
    """A quote within a cell, as in 5" pipe, is a plain character that spoils the count."""
    before = characters[np.flatnonzero(characters == _QUOTE)[::2] - 1]
    return bool(np.isin(before, (delimiter, _NEWLINE, _QUOTE)).all())


def _cell_starts(characters: np.ndarray, ends: np.ndarray, position: int) -> np.ndarray:
    """Where the cells of a column start, past any spaces and quotes."""
    starts = (ends[:, position - 1] if position else np.append(-1, ends[:-1, -1])) + 1
    while (padded := (characters[starts] == _SPACE) | (characters[starts] == _QUOTE)).any():
        starts = starts + padded
    return starts


def _has_blank_row(characters: np.ndarray, ends: np.ndarray) -> bool:
    blank = np.ones(len(ends), bool)
    for position in range(ends.shape[1]):
        blank &= _cell_starts(characters, ends, position) == ends[:, position]
        if not blank.any():
            return False
    return True


def _has_leading_zero(characters: np.ndarray, ends: np.ndarray, position: int) -> bool:
    starts = _cell_starts(characters, ends, position)
    following = characters[starts[characters[starts] == _ZERO] + 1]
    return bool(((following >= _ZERO) & (following <= _NINE)).any())


def _parse(
    data: bytes,
    delimiter: str,
    width: int,
    request: Request,
    numbers: Sequence[int],
    markers: Sequence[str],
) -> pd.DataFrame:
    usable_mark = request.decimal not in (None, delimiter)
    return pd.read_csv(
        io.BytesIO(data),
        sep=delimiter,
        names=range(width),
        usecols=sorted(set(request.positions)),
        dtype={position: object for position in request.positions if position not in numbers},
        decimal=request.decimal if usable_mark else _NO_DECIMAL_MARK,
        na_values={position: ["", *markers] for position in numbers},
        keep_default_na=False,
        skip_blank_lines=False,
        low_memory=False,
        **_EXACT_FLOATS,
    )


def _is_plainly_numeric(column: pd.Series, may_be_code: bool) -> bool:
    if not is_numeric_dtype(column):
        return False
    return not (may_be_code and column.max() >= LARGEST_EXACT_INTEGER and not (column % 1).any())
