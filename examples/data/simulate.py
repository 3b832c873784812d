"""Writes the simulated tables beside this file. No row describes a real person or hospital."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

HERE = Path(__file__).parent


def visits(random, people=250, years=4):
    """Treatment raises the rate of visits by exp(0.3). Some people have no access in a year."""
    person = np.repeat(np.arange(people), years)
    year, n = 2018 + np.tile(np.arange(years), people), people * years
    region = person % 25
    treated = 1 * (year >= 2019 + region % 4)
    age = random.integers(25, 80, people)[person] + year - 2018
    insured = random.integers(2, size=people)[person]
    index = 0.7 + 0.3 * treated + 0.015 * (age - 50) + random.normal(0, 0.4, people)[person]
    has_access = random.random(n) < expit(0.8 + insured)
    counts = has_access * random.poisson(np.exp(index) * random.gamma(4, 1 / 4, n))
    generic = random.binomial(10, expit(0.2 - 0.6 * insured + random.normal(0, 0.5, n))) / 10
    columns = {"id": person + 1, "region": region + 1, "year": year, "age": age, "insured": insured}
    return pd.DataFrame(columns).assign(treated=treated, visits=counts, generic_share=generic)


def stays(random, n=400):
    """A stent multiplies the hazard of death by exp(−0.5). Status 2 is death, and 1 discharge."""
    hospital, age, stent = (random.integers(*ends, n) for ends in ((1, 7), (45, 90), (0, 2)))
    dies = random.exponential(25 * np.exp(0.5 * stent - 0.03 * (age - 65) - hospital / 10))
    leaves = random.gamma(3, 5, n)
    days = np.ceil(np.minimum(dies, leaves)).astype(int)
    admitted = np.datetime64("2023-01-01") + random.integers(365, size=n)
    # Those who come from another hospital are seen only if their stay lasts until they arrive.
    arrival = random.integers(1, 5, n) * (random.random(n) < 0.25)
    columns = {"hospital": hospital, "age": age, "stent": stent, "admitted": admitted}
    rows = pd.DataFrame(columns).assign(ended=admitted + days, arrival=arrival, days=days)
    return rows.assign(status=1 + (dies < leaves))[arrival < days]


if __name__ == "__main__":
    random = np.random.default_rng(0)
    visits(random).to_csv(HERE / "simulated_visits.csv", index=False)
    stays(random).to_csv(HERE / "simulated_stays.csv", index=False)
