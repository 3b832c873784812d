"""Sources whose columns have types of their own: DataFrames and Parquet."""

from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from epiecon.runs.errors import import_extra
from epiecon.tables.cells import as_text
from epiecon.tables.source import CHUNK_ROWS, Chunk, Request, Source, refusing_damage


class Typed(Source):
    unit = "row"
    is_typed = True

    @abstractmethod
    def _columns(self, positions: list[int], request: Request) -> Iterator[list[pd.Series]]:
        """Consecutive rows of these columns, in this order."""

    def chunks(self, request: Request) -> Iterator[Chunk]:
        positions, row = sorted(set(request.positions)), 1
        for columns in self._columns(positions, request):
            count = len(columns[0]) if columns else int(self.estimated_rows)
            yield Chunk(dict(zip(positions, columns, strict=True)), row + np.arange(count))
            row += count


class Frame(Typed):
    def __init__(self, frame: pd.DataFrame) -> None:
        levels = [name for name in frame.index.names if name is not None and name not in frame]
        self._frame = frame.reset_index(levels) if levels else frame
        self.name, self.notes, self.estimated_rows = "The DataFrame", [], len(frame)
        self.header = [as_text(name) for name in self._frame.columns]

    def _columns(self, positions: list[int], request: Request) -> Iterator[list[pd.Series]]:
        yield [self._frame.iloc[:, position] for position in positions]


class Parquet(Typed):
    def __init__(self, name: str, path: Path) -> None:
        self.name, self._path, self.notes = name, path, []
        self._open = import_extra("pyarrow.parquet", "panel").ParquetFile
        with refusing_damage(name, "a Parquet file"), self._open(path) as file:
            self._stored = [n for n in file.schema_arrow.names if not n.startswith("__index_level")]
            self.estimated_rows = file.metadata.num_rows
        self.header = [as_text(name) for name in self._stored]

    def _columns(self, positions: list[int], request: Request) -> Iterator[list[pd.Series]]:
        names = [self._stored[position] for position in positions]
        with refusing_damage(self.name, "a Parquet file"), self._open(self._path) as file:
            for batch in file.iter_batches(CHUNK_ROWS, columns=names):
                # As floats, long identifiers with a gap among them would lose digits.
                frame = batch.to_pandas(ignore_metadata=True, integer_object_nulls=True)
                yield [frame[name] for name in names]
