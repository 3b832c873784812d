"""Refusing a table's first impossible row."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epiecon.runs.errors import InputError

Where = Callable[[int], str]
"""Names a row for a message, such as "states.csv, line 7"."""


def refuse(wrong: Any, states: pd.DataFrame, names: Sequence[str], rule: str, where: Where) -> None:
    """Name the first row that breaks a rule, with its values."""
    rows = np.flatnonzero(wrong)
    if len(rows):
        values = ", ".join(f"{name} = {states[name].iloc[rows[0]]}" for name in names)
        raise InputError(f"{where(int(rows[0]))}: {rule}, but {values}.")
