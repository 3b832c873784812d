"""Text files of delimited cells: their layout, and their rows block by block."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np

from epiecon.runs.errors import InputError
from epiecon.runs.tables.blocks import parse_block
from epiecon.runs.tables.cells import MISSING, shown
from epiecon.runs.tables.encoding import CODE_PAGES, detect_encoding, marked_encoding
from epiecon.runs.tables.header import SAMPLE_ROWS, Header, Record, find_header
from epiecon.runs.tables.options import TableOptions, setting
from epiecon.runs.tables.rows import gather, is_total
from epiecon.runs.tables.source import Chunk, Request, Source

DELIMITERS = ",;\t| "
MAX_LINE_CHARACTERS = 10_000_000
# The first block is small, because it is read cell by cell until the decimal mark is known.
FIRST_BLOCK_CHARACTERS = 1 << 15
BLOCK_CHARACTERS = 1 << 22
_UNDECODED = "\ufffd"


class DelimitedText(Source):
    def __init__(
        self,
        name: str,
        path: Path,
        wanted: Collection[str],
        options: TableOptions,
    ) -> None:
        self.name, self._path, self._options, self.notes = name, path, options, []
        self._encoding = self._find_encoding()
        with self._open() as stream:
            lines = list(islice(self._lines(stream), SAMPLE_ROWS + (options.header_line or 0)))
        self._delimiter, self._header = self._find_layout(lines, wanted)
        self.header = self._header.names
        self._header_text = lines[self._header.line - 1].strip()
        self.point_is_decimal = self._delimiter == ","
        self.estimated_rows = path.stat().st_size * len(lines) / sum(map(len, lines))

    def chunks(self, request: Request) -> Iterator[Chunk]:
        with self._open() as stream:
            line = self._skip_header(stream)
            size = FIRST_BLOCK_CHARACTERS
            while block := stream.read(size):
                is_last = len(block) < size
                block += next(self._lines(stream), "")
                block += "" if block.endswith("\n") else "\n"
                chunk = self._regular_chunk(block, line, request, is_last)
                if chunk is None:
                    lines = block.split("\n")[:-1]
                    records = _Records(
                        chain((text + "\n" for text in lines), self._lines(stream)),
                        self._delimiter,
                        self.name,
                        line,
                    )
                    drop_total = is_last and not self._options.keep_total_row
                    chunk = gather(records.take(len(lines)), self, request, drop_total)
                    line = records.next_line
                else:
                    line += len(chunk.lines)
                if _UNDECODED in block:
                    self._refuse_undecoded(chunk)
                yield chunk
                size = min(8 * size, BLOCK_CHARACTERS)

    def _regular_chunk(
        self, block: str, line: int, request: Request, is_last: bool
    ) -> Chunk | None:
        last_row = block[block.rfind("\n", 0, -1) + 1 :].replace('"', "").split(self._delimiter)
        if self._delimiter == " " or self._header_text in block or (is_last and is_total(last_row)):
            return None
        markers = MISSING if self._options.missing is None else self._options.missing
        cells = parse_block(block.encode(), self._delimiter, self._header.width, request, markers)
        if cells is None:
            return None
        return Chunk(cells, line + np.arange(len(next(iter(cells.values())))))

    def _open(self) -> IO[str]:
        encoding = "utf-8-sig" if self._encoding == "utf-8" else self._encoding
        return self._path.open(encoding=encoding, errors="replace")

    def _lines(self, stream: IO[str]) -> Iterator[str]:
        while line := stream.readline(MAX_LINE_CHARACTERS):
            if len(line) == MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{self.name} has a line of over {MAX_LINE_CHARACTERS:,} characters: "
                    "it is not a table."
                )
            yield line

    def _skip_header(self, stream: IO[str]) -> int:
        """The number of the first line of data."""
        lines = islice(self._lines(stream), self._header.line - 1, None)
        records = _Records(lines, self._delimiter, self.name, self._header.line)
        next(records.take(1))
        return records.next_line

    def _find_encoding(self) -> str:
        with self._path.open("rb") as stream:
            stated = marked_encoding(stream.read(4)) or self._options.encoding
            stream.seek(0)
            encoding = stated or detect_encoding(stream)
        if not stated and encoding in CODE_PAGES:
            self.notes.append(
                f"{self.name} is not UTF-8, and was read as {CODE_PAGES[encoding]}. "
                f"If its names look wrong, pass {setting('encoding', 'NAME')}."
            )
        return encoding

    def _find_layout(self, lines: list[str], wanted: Collection[str]) -> tuple[str, Header]:
        """The delimiter that shows the most wanted names, and then the most regular rows."""
        if any(re.search(r"[\x01-\x08]", line) for line in lines[:5]):
            raise InputError(f"{self.name} is not a CSV, Excel, Stata or Parquet table.")
        declared = re.match(r'"?sep=(.)"?\s*$', lines[0]) if lines else None
        stated = self._options.delimiter or (declared[1] if declared else None)
        lines = ["\n", *lines[1:]] if declared else lines
        layouts = {}
        for delimiter in stated or DELIMITERS:
            sample = _sample(lines, delimiter)
            header = find_header(sample, wanted, self._options.header_line)
            # Any sentence splits at its spaces, so they count only if they reveal names.
            if header and (stated or delimiter != " " or header.matches > 1):
                regular = sum(
                    len(row.cells) == header.width for row in sample if row.line >= header.line
                )
                rank = (header.matches, header.matches > 0 or header.width > 1, regular)
                layouts[delimiter] = (rank, header)
        if not layouts:
            raise InputError(f"{self.name} is empty: it has no header.")
        best = max(layouts, key=lambda delimiter: layouts[delimiter][0])
        return best, layouts[best][1]

    def _refuse_undecoded(self, chunk: Chunk) -> None:
        """Bytes of an unknown code page do no harm in a column that nobody reads."""
        for position, cells in chunk.cells.items():
            for line, cell in zip(chunk.lines, cells, strict=True):
                if isinstance(cell, str) and _UNDECODED in cell:
                    raise InputError(f"{self.where(line, position)}: {self.undecoded(cell)}")

    def undecoded(self, text: str) -> str:
        return (
            f"{shown(text)} is not valid {self._encoding}. Save the file as UTF-8, or name its "
            f"code page (cp1252, gb18030, cp1251, shift_jis...) with {setting('encoding', 'NAME')}."
        )


class _Records:
    """Rows with their line numbers. A quoted cell may run over several lines."""

    def __init__(self, lines: Iterable[str], delimiter: str, origin: str, first_line: int) -> None:
        self.next_line, self._origin, self._delimiter = first_line, origin, delimiter
        self._row_lines: list[str] = []
        self._reader = csv.reader(self._noted(lines), delimiter=delimiter, skipinitialspace=True)

    def take(self, line_count: int) -> Iterator[Record]:
        """The rows that start in the next lines."""
        end = self.next_line + line_count
        while self.next_line < end:
            record = Record(self.next_line, self._next_cells())
            self.next_line += len(self._row_lines)
            yield record

    def _next_cells(self) -> list[str]:
        self._row_lines.clear()
        try:
            cells = next(self._reader)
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


def _sample(lines: list[str], delimiter: str) -> list[Record]:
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
