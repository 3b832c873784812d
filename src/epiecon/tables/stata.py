"""Stata files."""

import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from epiecon.runs.errors import InputError
from epiecon.tables.cells import shown
from epiecon.tables.encoding import CODE_PAGES, detect_encoding
from epiecon.tables.options import ENCODING_ADVICE, TableOptions, code_page_note
from epiecon.tables.source import CHUNK_ROWS, Request, refusing_damage
from epiecon.tables.typed import Typed

_UNICODE = re.compile(rb"<stata_dta><header><release>(11[89]|1[2-9]\d)")
_TIME_FORMAT = re.compile(r"%-?t?([cCd])|%-?t([wmqhy])")
_MONTHS = {"m": 1, "q": 3, "h": 6, "y": 12}
_EPOCH = np.datetime64("1960-01-01", "us")


class Stata(Typed):
    """Variables are read as Stata's own estimators read them.

    A labelled one gives its codes, and years, quarters or months give their stored count.
    """

    def __init__(self, name: str, path: Path, options: TableOptions) -> None:
        self.name, self._path, self.notes, self._stated = name, path, [], options.encoding
        with path.open("rb") as stream:
            self._is_unicode = _UNICODE.match(stream.read(32)) is not None
        with refusing_damage(name, "a Stata file"), pd.read_stata(path, iterator=True) as reader:
            self.header = self._decoded(list(reader.variable_labels()))
            # pandas has no public way to the display formats.
            formats = map(_TIME_FORMAT.match, reader._fmtlist)
        self._units = [found and (found[1] or found[2]).lower() for found in formats]
        self.estimated_rows = path.stat().st_size / (4 * max(len(self.header), 1))

    def _columns(self, positions: list[int], request: Request) -> Iterator[list[pd.Series]]:
        settings = {"convert_categoricals": False, "convert_dates": False, "chunksize": CHUNK_ROWS}
        with (
            refusing_damage(self.name, "a Stata file"),
            pd.read_stata(self._path, **settings) as reader,
        ):
            for frame in reader:
                yield [self._column(frame.iloc[:, p], p, p in request.dates) for p in positions]

    def _column(self, cells: pd.Series, position: int, as_date: bool) -> pd.Series:
        if not is_numeric_dtype(cells):
            codes, texts = pd.factorize(cells)
            return pd.Series(self._decoded(texts.tolist()), dtype=object).take(codes)
        unit = self._units[position]
        return _dates(cells, unit) if unit and (as_date or unit in "cd") else cells

    def _decoded(self, texts: Sequence[str]) -> list[str]:
        """Before Stata 14 a file does not name its encoding, and pandas takes it for Latin-1."""
        if self._is_unicode or all(map(str.isascii, texts)):
            return list(texts)
        cells = [text.encode("latin-1") for text in texts]
        encoding = self._stated or detect_encoding(io.BytesIO(b"\n".join(cells)))
        if not self._stated and encoding in CODE_PAGES:
            self.notes.append(code_page_note(self.name, CODE_PAGES[encoding]))
        try:
            return [cell.decode(encoding) for cell in cells]
        except UnicodeDecodeError as error:
            text = shown(error.object.decode(encoding, "replace"))
            raise InputError(
                f"{self.name}: {text} is not valid {encoding}. {ENCODING_ADVICE}"
            ) from None


def _dates(cells: pd.Series, unit: str) -> pd.Series:
    """From a count of milliseconds, days, weeks, months and so on since 1960, or from a year."""
    counts = np.floor(cells.fillna(0).to_numpy(float)).astype(np.int64) - 1960 * (unit == "y")
    if unit in "cd":
        dates = _EPOCH + counts.astype("timedelta64[ms]" if unit == "c" else "timedelta64[D]")
    else:
        months, days = (counts // 52 * 12, counts % 52 * 7) if unit == "w" else (counts, 0 * counts)
        dates = np.datetime64("1960-01") + months * _MONTHS.get(unit, 1)
        dates = dates.astype("datetime64[us]") + days.astype("timedelta64[D]")
    return pd.Series(dates).where(cells.notna().to_numpy())
