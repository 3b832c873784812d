"""A simulated daily panel of charities, with staggered outbreaks and appeals."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

EFFECTS = {"outbreak": -1.0, "policy": 0.73}
WINDOWS = {"outbreak": 50, "policy": 30}
FINANCES = {
    "donation": {"outbreak": -1.33, "policy": 0.244},
    "cost": {"outbreak": 0.888, "policy": -1.22},
}
SELECTION = {
    "outbreak": {"log_population": 1.0, "population_growth": 0.0},
    "policy": {"log_population": 0.0, "population_growth": -0.6},
}
"""The logit coefficients of being shocked at all."""
SETTINGS = {
    "interactions": ("connected", "lockdown"),
    "selection": " + ".join(SELECTION["outbreak"]),
    "since": "2019-10-01",
}
_CITIES_IN_PROVINCE = 20
_LAST_DATE, _ONSET = pd.Timestamp("2021-03-31"), pd.Timestamp("2020-01-20")


class Simulated(NamedTuple):
    activities: pd.DataFrame
    cases: pd.DataFrame
    policies: pd.DataFrame
    neighbours: pd.DataFrame
    cities: pd.DataFrame
    finances: pd.DataFrame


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
    within = {name: np.zeros((cities, days)) for name in EFFECTS}
    for name, places, arrivals in (("outbreak", waves, starts), ("policy", urged, appeals)):
        for city, arrival in zip(places, arrivals, strict=True):
            index[city, arrival : arrival + WINDOWS[name]] += EFFECTS[name]
            within[name][city, arrival : arrival + WINDOWS[name]] = 1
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
    # This count has the mean exp(index), so that a Poisson model has the logit's coefficients.
    activities["count"] = activities["started"] * random.geometric(expit(-index)).ravel()
    activities["county"] = np.repeat(random.integers(2, size=organisations), days)
    activities["connected"] = np.repeat(random.random(organisations) < 0.6, days).astype(np.int8)
    traits = {"city": np.arange(cities), "lockdown": random.beta(6, 4, cities)}
    # A normal trait whose mean is b higher among the shocked has the logit coefficient b.
    for trait in SELECTION["outbreak"]:
        shift = sum(b[trait] * within[name].any(axis=1) for name, b in SELECTION.items())
        traits[trait] = random.normal(shift)
    who, when = np.divmod(np.flatnonzero(activities["started"]), days)
    finances = {"organisation": who, "date": dates[when]}
    for outcome, effects in FINANCES.items():
        usual = random.normal(4, 1, organisations)[who] + random.normal(0, 0.5, days)[when]
        shocked = sum(b * within[name][home[who], when] for name, b in effects.items())
        finances[outcome] = random.normal(usual + shocked, 2)
    policies = {"city": urged, "date": dates[appeals]}
    tables = (activities, cases, policies, borders, traits, finances)
    return Simulated(*map(pd.DataFrame, tables))
