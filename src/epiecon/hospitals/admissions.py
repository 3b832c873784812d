"""A user's table of admissions, in the model's terms."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epiecon.hospitals.inputs import city_numbers, require_positive
from epiecon.hospitals.model import HospitalChoice
from epiecon.hospitals.network import CityNetwork
from epiecon.hospitals.simulation import OUTCOMES
from epiecon.runs.errors import InputError
from epiecon.tables import Table, TableOptions, TableSource, read_table

_COLUMNS = {
    "origin": "text",
    "destination": "text",
    "severity": "integer",
    "income": "number",
    "outcome": "text",
}
_MOST_OFF_GRID = 0.25


class Admissions(NamedTuple):
    """One entry for each admission. All but the income count from zero."""

    severity: np.ndarray
    origin: np.ndarray
    income_state: np.ndarray
    destination: np.ndarray
    outcome: np.ndarray
    income: np.ndarray


def read_admissions(
    source: TableSource,
    model: HospitalChoice,
    economy: CityNetwork,
    income_unit: float = 1.0,
    options: TableOptions | None = None,
) -> tuple[Admissions, list[str]]:
    """The admissions that the choice sets allow, and notes."""
    table = read_table(source, _COLUMNS, options=options)
    require_positive(table, "income")
    origin, destination = (city_numbers(table, end, economy.cities) for end in list(_COLUMNS)[:2])
    severity = table.frame["severity"].to_numpy() - 1
    if (rows := np.flatnonzero((severity < 0) | (severity >= model.severities))).size:
        raise InputError(
            f"{table.where(rows[0])}: the severity is {severity[rows[0]] + 1}, but the model's "
            f"severities are numbered from 1 (the mildest) to {model.severities}."
        )
    income = table.frame["income"].to_numpy() / income_unit
    state = _nearest_states(model, income / economy.income[origin])
    admissions = Admissions(severity, origin, state, destination, _outcomes(table), income)
    allowed = (origin == destination) | economy.destinations()[origin, destination]
    notes = list(table.notes)
    if not allowed.all():
        notes.append(
            f"Left out {(~allowed).sum():,} of {len(allowed):,} admissions in a city with fewer "
            "beds than the patient's own, or with no route from it: the model rules them out."
        )
    return Admissions(*(column[allowed] for column in admissions)), notes


def _outcomes(table: Table) -> np.ndarray:
    codes, words = pd.factorize(table.frame["outcome"])
    outcomes = pd.Index(OUTCOMES).get_indexer(words.str.casefold())[codes]
    if (rows := np.flatnonzero(outcomes < 0)).size:
        raise InputError(
            f"{table.where(rows[0])}: the outcome '{words[codes[rows[0]]]}' is none of "
            f"{', '.join(OUTCOMES)}."
        )
    return outcomes


def _nearest_states(model: HospitalChoice, productivity: np.ndarray) -> np.ndarray:
    grid, logs = np.log(model.incomes().productivity), np.log(productivity)
    if len(grid) > 1 and (off := np.mean(np.abs(logs) > grid[-1] + 1e-9)) > _MOST_OFF_GRID:
        raise InputError(
            f"{off:.0%} of the patients' incomes lie outside the model's range, from "
            f"{np.exp(grid[0]):.3g} to {np.exp(grid[-1]):.3g} times their city's income. Give "
            "both in the same units, or raise model.income_dispersion."
        )
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, logs)
