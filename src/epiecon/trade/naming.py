"""Users' names for nodes and sectors: finding them, and listing them in messages."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from epiecon.runs.errors import InputError

_MAX_LISTED = 8


def listing(names: Iterable[object]) -> str:
    distinct = list(dict.fromkeys(map(str, names)))
    hidden = len(distinct) - _MAX_LISTED
    return ", ".join(distinct[:_MAX_LISTED]) + (f" and {hidden:,} more" if hidden > 0 else "")


def refuse(faulty: np.ndarray | pd.Series, names: Iterable[object], complaint: str) -> None:
    """Raise an InputError that lists the names at fault, if there are any."""
    if np.any(faulty):
        culprits = np.asarray(list(names), dtype=object)[np.asarray(faulty)]
        raise InputError(f"{complaint}: {listing(culprits)}.")


def positions(names: pd.Series, known: Sequence[str] | pd.Index, table: str) -> np.ndarray:
    """Where each entry of a column stands among the known names."""
    found = pd.Index(known).get_indexer(names)
    if (found < 0).any():
        raise InputError(
            f"The column '{names.name}' of the {table} table has unknown names: "
            f"{listing(names[found < 0])}. The known ones are {listing(known)}."
        )
    return found


def row_labels(frame: pd.DataFrame, keys: Sequence[str]) -> Iterable[str]:
    return (" / ".join(map(str, row)) for row in zip(*(frame[key] for key in keys), strict=True))


def require_unique(frame: pd.DataFrame, keys: Sequence[str], table: str) -> None:
    complaint = f"The {table} table has more than one row for the same {' / '.join(keys)}"
    refuse(frame.duplicated(list(keys)), row_labels(frame, keys), complaint)


def to_array(
    frame: pd.DataFrame, axes: dict[str, pd.Index], column: str, table: str, absent: float = 0.0
) -> np.ndarray:
    """A long table as an array, with one axis for each of the key columns in `axes`."""
    require_unique(frame, list(axes), table)
    array = np.full([len(names) for names in axes.values()], absent)
    array[tuple(positions(frame[key], names, table) for key, names in axes.items())] = frame[column]
    return array
