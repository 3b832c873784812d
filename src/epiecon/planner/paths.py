"""Paths as tables: the dates that they show, their columns and their headline numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epiecon.numerics.arrays import Floats
from epiecon.planner.model import DAYS_PER_QUARTER
from epiecon.planner.optimum import Optimum

DAILY_QUARTERS = 8.0
LATER_DATES = 3920


def shown_quarters(model: Optimum) -> float:
    """Until the discount factor is below 1%: 400 quarters in the thesis's calibration."""
    return float(f"{4.75 / model.patience:.2g}")


def dates(horizon: float) -> Floats:
    """Quarters: every day of the first two years, then evenly up to the horizon."""
    early = min(horizon, DAILY_QUARTERS)
    days = np.arange(np.ceil(early * DAYS_PER_QUARTER - 1e-9)) / DAYS_PER_QUARTER
    later = min(LATER_DATES, int((horizon - early) * DAYS_PER_QUARTER))
    return np.concatenate([days, np.linspace(horizon, early, later + 1)[::-1]])


def headline(path: pd.DataFrame) -> dict[str, object]:
    """The first state with its answers, and the peak of infection."""
    peak = int(np.nanargmax(path.i.to_numpy()))
    day, level = path.day.iloc[peak], path.i.iloc[peak]
    if 0 < peak < len(path) - 1:
        near = path.iloc[peak - 1 : peak + 2]
        square, linear, _ = parabola = np.polyfit(near.day - day, near.i, 2)
        if square < 0:
            shift = -linear / (2 * square)
            day, level = day + shift, np.polyval(parabola, shift)
    start = path.iloc[0].drop(["t", "day"]).to_dict()
    return {"start": start, "peak_infected": float(level), "peak_day": float(day)}


def stacked(tables: Mapping[Any, Any], names: list[str]) -> pd.DataFrame:
    """Nested tables as one, with a column for each level of keys."""
    if len(names) > 1:
        tables = {key: stacked(inner, names[1:]) for key, inner in tables.items()}
    return pd.concat(tables, names=[names[0], None]).reset_index(names[0]).reset_index(drop=True)
