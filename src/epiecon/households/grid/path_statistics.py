"""Statistics of a `Path`, on days that do not depend on its time grid."""

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid

from epiecon.households.grid.stationary import is_disease_free
from epiecon.households.grid.transition import Path
from epiecon.households.model import DAYS_PER_QUARTER
from epiecon.households.statistics import by_quartile

_DAYS_OF_QUARTILES = (0, 7, 14, 30, 60, 90)


def daily_table(path: Path) -> pd.DataFrame:
    """The aggregates on each reported day."""
    days = np.arange(path.transition.scenario.reported_days + 1)
    rows = path.transition.timeline.interpolate(path.table.to_numpy(), days.astype(float))
    return pd.DataFrame(rows, pd.Index(days, name="day"), path.table.columns)


def path_headline(path: Path) -> pd.Series:
    """The peak is the highest within the reported days. The change in capital is relative."""
    transition, table, daily = path.transition, path.table, daily_table(path)
    infected, last = table["infected"].to_numpy(), float(daily.index[-1])
    days = np.linspace(0, last, 10 * int(last) + 1)
    for width in (0.1, 0.001):
        peak = days[transition.timeline.interpolate(infected, days).argmax()]
        days = np.linspace(max(peak - width, 0), min(peak + width, last), 201)
    start, day_90 = daily.loc[0], daily.loc[90]
    numbers = {
        "peak_infected": transition.timeline.interpolate(infected, days).max(),
        "peak_day": peak,
        "infected_day_90": day_90["infected"],
        "capital_change_day_90": day_90["capital"] / start["capital"] - 1,
    }
    if not is_disease_free(transition.stationary):
        numbers["wealth_gini_change_day_90"] = day_90["wealth_gini"] - start["wealth_gini"]
    if transition.scenario.support:
        numbers["fiscal_cost"] = trapezoid(table["fiscal_spending"], table.index) / DAYS_PER_QUARTER
    return pd.Series(numbers)


def quartiles_by_day(path: Path) -> pd.DataFrame:
    """Quartiles are those of each day's own distribution of wealth."""
    tables = {day: path.on_day(day, by_quartile) for day in _DAYS_OF_QUARTILES}
    return pd.concat(tables, names=["day"])
