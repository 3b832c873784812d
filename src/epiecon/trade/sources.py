"""Reading a user's tables, with an account of what was left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from epiecon.runs.errors import InputError
from epiecon.tables import TableOptions, read_table

Source: TypeAlias = str | Path | pd.DataFrame
_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".dta"}


@dataclass(frozen=True)
class Reader:
    options: TableOptions | None = None
    notes: list[str] = field(default_factory=list)

    def read(
        self,
        name: str,
        source: Source,
        required: Mapping[str, Any],
        defaults: Mapping[str, str | float] | None = None,
    ) -> pd.DataFrame:
        """A table in which absent columns, and their empty cells, take the `defaults`."""
        defaults = defaults or {}
        optional: dict[str, Any] = {
            column: "text" if isinstance(default, str) else "number"
            for column, default in defaults.items()
        }
        try:
            table = read_table(
                source, required, optional=optional, allow_missing=optional, options=self.options
            )
        except InputError as error:
            if not isinstance(source, pd.DataFrame):
                raise
            raise InputError(f"In the {name} table: {error}") from None
        self.notes.extend(table.notes)
        frame = table.frame
        for column, default in defaults.items():
            frame[column] = frame[column].fillna(default) if column in frame else default
        return frame


def find_tables(folder: Path, required: Sequence[str], optional: Sequence[str]) -> dict[str, Any]:
    """The files in a folder that hold the tables of these names, in any format and letter case."""
    if not folder.is_dir():
        raise InputError(f"data.folder is {folder}, which is not a folder.")
    files: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        name = path.stem.lower()
        if name in (*required, *optional) and path.suffix.lower() in _SUFFIXES:
            if name in files:
                raise InputError(f"{folder} has both {files[name].name} and {path.name}. Keep one.")
            files[name] = path
    if missing := [f"{name}.csv" for name in required if name not in files]:
        raise InputError(f"{folder} lacks {', '.join(missing)}.")
    return files
