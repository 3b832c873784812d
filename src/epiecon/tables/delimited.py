"""Text files of delimited cells: their layout, and their rows block by block."""

import codecs
import io
import re
from collections.abc import Collection, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np

from epiecon.runs.errors import InputError
from epiecon.tables.blocks import parse_block
from epiecon.tables.cells import MISSING, UNDECODED, as_text, shown
from epiecon.tables.encoding import CODE_PAGES, detect_encoding, marked_encoding
from epiecon.tables.header import SAMPLE_ROWS, Header, find_header
from epiecon.tables.options import ENCODING_ADVICE, TableOptions, code_page_note, setting
from epiecon.tables.records import Records, sample_records
from epiecon.tables.rows import gather, is_total
from epiecon.tables.source import Chunk, Request, Source

DELIMITERS = ",;\t| "
MAX_LINE_CHARACTERS = 10_000_000
# The first block is small, because it is read cell by cell until the decimal mark is known.
FIRST_BLOCK_CHARACTERS = 1 << 15
BLOCK_CHARACTERS = 1 << 22

codecs.register_error("epiecon.mark", lambda error: (UNDECODED, getattr(error, "end", 0)))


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
        if self._has_row_names(lines):
            names, width = ["", *self._header.names], self._header.width + 1
            self._header = self._header._replace(names=names, width=width)
        self.header = self._header.names
        self._header_text = lines[self._header.line - 1]
        self.point_is_decimal = self._delimiter == ","
        self.estimated_rows = path.stat().st_size * len(lines) / sum(map(len, lines))

    def chunks(self, request: Request) -> Iterator[Chunk]:
        with self._open() as stream:
            self._refuse_undecoded_names(request)
            line = self._skip_header(stream)
            size = FIRST_BLOCK_CHARACTERS
            while block := stream.read(size):
                block = (block + next(self._lines(stream), "")).removesuffix("\n") + "\n"
                chunk, line = self._chunk(block, stream, line, request)
                if UNDECODED in block:
                    self._refuse_undecoded_cells(chunk)
                yield chunk
                size = min(8 * size, BLOCK_CHARACTERS)

    def lines_with_bare_na(self, position: int) -> np.ndarray:
        lines, has_quotes = [], False
        with self._open() as stream:
            line = self._skip_header(stream)
            records = Records(self._lines(stream), self._delimiter, self.name, line)
            for line, cells in records.take():
                text = as_text(cells[position]) if position < len(cells) else ""
                if not text or cells[0].startswith("#") or is_total(cells):
                    continue
                if records.is_quoted(position):
                    has_quotes = True
                elif text == "NA":
                    lines.append(line)
                else:
                    return np.empty(0, np.int64)
        return np.array(lines if has_quotes else [], np.int64)

    def _chunk(self, block: str, rest: IO[str], line: int, request: Request) -> tuple[Chunk, int]:
        """The rows that start in a block, and the line after them."""
        drop_total = _is_exhausted(rest) and not self._options.keep_total_row
        if self._may_be_regular(block, drop_total):
            markers = MISSING if self._options.missing is None else self._options.missing
            width = self._header.width
            if cells := parse_block(block.encode(), self._delimiter, width, request, markers):
                end = line + len(cells[request.positions[0]])
                return Chunk(cells, np.arange(line, end)), end
        lines = chain(io.StringIO(block), self._lines(rest))
        records = Records(lines, self._delimiter, self.name, line)
        return gather(records.take(block.count("\n")), self, request, drop_total), records.next_line

    def _may_be_regular(self, block: str, drop_total: bool) -> bool:
        """What the count of cells would not show: a repeated header, or a total."""
        if self._delimiter == " " or f"\n{self._header_text}" in f"\n{block}":
            return False
        last_line = block[block.rfind("\n", 0, -1) + 1 :]
        return not (drop_total and is_total(last_line.replace('"', "").split(self._delimiter)))

    def _open(self) -> IO[str]:
        encoding = "utf-8-sig" if self._encoding == "utf-8" else self._encoding
        return self._path.open(encoding=encoding, errors="epiecon.mark")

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
        records = Records(lines, self._delimiter, self.name, self._header.line)
        next(records.take(1))
        return records.next_line

    def _find_encoding(self) -> str:
        with self._path.open("rb") as stream:
            stated = marked_encoding(stream.read(4)) or self._options.encoding
            stream.seek(0)
            encoding = stated or detect_encoding(stream)
        if not stated and encoding in CODE_PAGES:
            self.notes.append(code_page_note(self.name, CODE_PAGES[encoding]))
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
            sample = sample_records(lines, delimiter)
            header = find_header(sample, wanted, self._options.header_line)
            # Any sentence splits at its spaces, so they count only if they reveal names.
            if header and (stated or delimiter != " " or header.matches > 1):
                regular = sum(
                    len(row.cells) == header.width for row in sample if row.line >= header.line
                )
                layouts[delimiter] = ((header.matches, header.width > 1, regular), header)
        if not layouts:
            raise InputError(f"{self.name} is empty: it has no header.")
        best = max(layouts, key=lambda delimiter: layouts[delimiter][0])
        return best, layouts[best][1]

    def _has_row_names(self, lines: list[str]) -> bool:
        """R's write.table starts each row with its name in quotes, and the header with nothing.

        A decimal comma or a last column with no name also adds a cell, so less is not enough.
        """
        if self._options.row_names is not None:
            return self._options.row_names
        sample = sample_records(lines, self._delimiter)
        rows = [row for row in sample if row.line > self._header.line and any(row.cells)]
        rows = rows[:-1] if len(lines) >= SAMPLE_ROWS else rows  # The last may be cut short.
        names = [row.cells[0] for row in rows]
        found = (
            all(len(row.cells) == self._header.width + 1 for row in rows)
            and any(as_text(row.cells[-1]) for row in rows)
            and all(
                lines[n - 1].startswith('"') for n in [self._header.line, *(r.line for r in rows)]
            )
            and len(set(names)) == len(names)
            and (self._delimiter != "," or all(map(str.isdigit, names)))
        )
        if found:
            self.notes.append(
                f"{self.name}: the first cell of each row is read as R's row name, since the "
                f"header is one cell short. If it is not, pass {setting('row_names', 'false')}."
            )
        return found

    def _refuse_undecoded_names(self, request: Request) -> None:
        for position in request.positions:
            if UNDECODED in self.header[position]:
                raise self._undecoded(f"{self.name}, header", self.header[position])

    def _refuse_undecoded_cells(self, chunk: Chunk) -> None:
        """Bytes of an unknown code page do no harm in a column that nobody reads."""
        for position, cells in chunk.cells.items():
            for line, cell in zip(chunk.lines, cells, strict=True):
                if isinstance(cell, str) and UNDECODED in cell:
                    raise self._undecoded(self.where(line, position), cell)

    def _undecoded(self, place: str, text: str) -> InputError:
        return InputError(
            f"{place}: {shown(text)} is not valid {self._encoding}. {ENCODING_ADVICE}"
        )


def _is_exhausted(stream: IO[str]) -> bool:
    position = stream.tell()
    following = stream.read(1)
    stream.seek(position)
    return not following
