from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from epiecon.hospitals import Model, simulate_admissions
from epiecon.hospitals.admissions import read_admissions
from epiecon.hospitals.facts import travel_facts
from epiecon.numerics.geography import great_circle_km
from epiecon.runs.plotting import png


@pytest.fixture(scope="module")
def sample(province):
    economy = province.solution.market.economy
    table = simulate_admissions(province.solution, 40_000, seed=3)
    return read_admissions(table, Model(), economy)[0], economy, (table["month"] > 12).to_numpy(int)


def test_gravity_is_least_squares_with_dummies(sample):
    admissions, economy, years = sample
    hours = economy.hours * np.random.default_rng(0).uniform(1, 2, economy.hours.shape)
    counts = np.zeros((2, *hours.shape))
    np.add.at(counts, (years, admissions.origin, admissions.destination), 1)
    year, home, there = np.nonzero(counts * (1 - np.eye(len(economy))))
    share = np.log(counts[year, home, there] / counts.sum(axis=2)[year, home])
    effects = np.hstack([pd.get_dummies(2 * end + year, dtype=float) for end in (home, there)])
    km = great_circle_km(economy.places[home], economy.places[there])
    columns = np.column_stack([share, np.log(hours[home, there]), np.log(km)])
    y, x, z = (columns - effects @ np.linalg.lstsq(effects, columns)[0]).T
    facts = travel_facts(admissions, economy, {"road": hours}, years)
    assert facts.verified
    assert facts.tables["gravity"]["elasticity"].tolist() == pytest.approx(
        [x @ y / (x @ x), z @ y / (z @ x)]
    )


def test_the_shares_travelling_add_up(sample):
    admissions, economy, _ = sample
    facts = travel_facts(admissions, replace(economy, places=None), {"hours": economy.hours})
    cities, incomes = facts.tables["travel_by_beds"], facts.tables["travel_by_income"]
    travellers = (admissions.origin != admissions.destination).sum()
    assert cities["share_travelling"] @ np.bincount(admissions.origin) == pytest.approx(travellers)
    assert incomes["share_travelling"] @ incomes["admissions"] == pytest.approx(travellers)
    assert cities["share_of_travellers_received"][economy.beds.argmin()] == 0
    assert facts.tables["gravity"]["estimator"].tolist() == ["ols"]
    assert all(png(draw()).startswith(b"\x89PNG") for draw in facts.figures.values())


def test_a_regression_that_cannot_be_run_is_named(sample):
    admissions, economy, _ = sample
    facts = travel_facts(admissions, economy, {"flat": np.ones_like(economy.hours)})
    assert facts.tables["gravity"].empty
    assert "Left out gravity, ols on flat" in facts.notes[0]
