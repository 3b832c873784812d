"""A simulated daily panel of charities, with staggered outbreaks and appeals."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

EFFECTS = {"outbreak": -1.0, "policy": 0.73}
WINDOWS = {"outbreak": 50, "policy": 30}
_CITIES_IN_PROVINCE = 20
_LAST_DATE, _ONSET = pd.Timestamp("2021-03-31"), pd.Timestamp("2020-01-20")


class Simulated(NamedTuple):
    activities: pd.DataFrame
    cases: pd.DataFrame
    policies: pd.DataFrame
    neighbours: pd.DataFrame


def simulate(
    organisations: int, days: int, random: np.random.Generator, level: float = -3.0
) -> Simulated:
    """`level` is the log odds that a typical organisation starts an activity on a typical day."""
    cities, dates = min(organisations // 2, 340), pd.date_range(end=_LAST_DATE, periods=days)
    onset, day = (_ONSET - dates[0]).days, np.arange(days)
    struck = np.flatnonzero(random.random(cities) < 0.45)
    urged = np.flatnonzero(random.random(cities) < 0.55)
    # A quarter of the cities that are struck have a second wave.
    waves = np.append(struck, struck[::4])
    starts = (
        onset + random.integers(0, 60, len(waves)) + 220 * (np.arange(len(waves)) >= len(struck))
    )
    appeals = onset + random.integers(7, 45, len(urged))
    index = np.zeros((cities, days))
    for name, places, arrivals in (("outbreak", waves, starts), ("policy", urged, appeals)):
        for city, arrival in zip(places, arrivals, strict=True):
            index[city, arrival : arrival + WINDOWS[name]] += EFFECTS[name]
    province = np.arange(cities) // _CITIES_IN_PROVINCE
    index += random.normal(0, 0.2, (province.max() + 1, 7))[province][:, dates.day_of_week]
    index += (
        random.normal(0, 0.3, days) + 0.5 * (dates.month == 9) + 0.6 * (abs(day - onset - 40) < 40)
    )
    home = np.arange(organisations) % cities
    index = index[home] + level + random.normal(0, 0.6, (organisations, 1))
    activities = {
        "organisation": np.repeat(np.arange(organisations), days),
        "city": np.repeat(home, days),
        "province": np.repeat(province[home], days),
        "date": np.tile(dates, organisations),
        "started": (random.random(index.shape) < expit(index)).astype(np.int8).ravel(),
    }
    since = np.arange(30)
    counts = random.poisson(8 * np.exp(-(((since - 8) / 8) ** 2)), (len(waves), 30)) + (since == 0)
    cases = {
        "city": np.repeat(waves, 30),
        "date": dates[(starts[:, None] + since).ravel()],
        "cases": counts.ravel(),
    }
    borders = {"city": np.arange(cities - 1), "neighbour": np.arange(1, cities)}
    tables = (activities, cases, {"city": urged, "date": dates[appeals]}, borders)
    return Simulated(*map(pd.DataFrame, tables))
