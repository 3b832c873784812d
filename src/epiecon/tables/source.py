"""What every file format offers to the reader: a header, and raw cells in chunks."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epiecon.runs.errors import InputError

CHUNK_ROWS = 50_000


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows, with the line of each."""

    cells: dict[int, pd.Series]
    """By position in the header. Each is typed, or holds cells as they were written."""
    lines: np.ndarray
    dropped: Counter[str] = field(default_factory=Counter)


@dataclass
class Request:
    """The positions to read. A source looks at it afresh for each chunk."""

    positions: Sequence[int]
    needed: Collection[int] = ()
    """No row may end before these."""
    numbers: Collection[int] = ()
    """These may come back as numbers, if all their cells are plainly so."""
    maybe_codes: Collection[int] = ()
    """The same, unless a cell has leading zeros."""
    decimal: str | None = None
    """While it is unknown, a cell with a point or a comma is not plainly a number."""
    dates: Collection[int] = ()
    """These are wanted as dates, where a format could also give a count of months or years."""


class Source(ABC):
    name: str
    header: list[str]
    notes: list[str]
    estimated_rows: float
    unit = "line"
    is_typed = False
    """Whether the format gives each column a type of its own."""
    point_is_decimal = True
    """Whether 1.234 may be taken at face value when no other cell tells."""

    @abstractmethod
    def chunks(self, request: Request) -> Iterator[Chunk]:
        """The data rows from the start; it may be called again."""

    def lines_with_bare_na(self, position: int) -> np.ndarray:
        """Where NA has no quotes in a column whose other cells all have: R's missing value."""
        return np.empty(0, np.int64)

    def where(self, line: int, position: int) -> str:
        return f"{self.name}, {self.unit} {line}, column '{self.header[position]}'"


@contextmanager
def refusing_damage(name: str, form: str) -> Iterator[None]:
    """The libraries that read binary formats meet a damaged file with errors of every class."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{name} cannot be read as {form}: {error}") from error
