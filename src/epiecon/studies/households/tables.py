"""The chapter's tables: each printed number beside ours, on the thesis's grid and at the limit."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from epiecon.households import statistics
from epiecon.households.grid.equilibrium import solve_equilibrium
from epiecon.households.grid.expectations import expected_budget
from epiecon.households.grid.stationary import Stationary, solve_stationary
from epiecon.households.model import HealthEconomy, HouseholdEconomy
from epiecon.households.snapshot import Snapshot
from epiecon.households.wealth import wealth_grid
from epiecon.studies.households import printed

_THESIS_GRID = wealth_grid(0, 100, 1000, clustering=0)
_BUDGET_QUARTERS = 12


class Calibrations:
    """Stationary equilibria, each solved once."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self.solved: dict[HouseholdEconomy, Stationary] = {}
        self._numbers: dict[HouseholdEconomy, pd.DataFrame] = {}

    def solution(self, economy: HouseholdEconomy) -> Stationary:
        if economy not in self.solved:
            self.solved[economy] = solve_stationary(economy, tolerance=self._tolerance)
        return self.solved[economy]

    def beside(
        self, economy: HouseholdEconomy, numbers: Mapping[str, Any], **keys: Any
    ) -> pd.DataFrame:
        if economy not in self._numbers:
            limit, error = self.solution(economy).estimate(_statistics)
            on_grid = _statistics(solve_equilibrium(economy, _THESIS_GRID))
            columns = {"thesis_grid": on_grid, "grid_limit": limit, "error": error}
            self._numbers[economy] = pd.DataFrame(columns)
        table = pd.DataFrame(keys | {"statistic": list(numbers), "printed": list(numbers.values())})
        return table.dropna().join(self._numbers[economy], on="statistic")


def thesis_tables(calibrations: Calibrations) -> dict[str, pd.DataFrame]:
    models = [
        calibrations.beside(
            economy, dict(zip(printed.TABLE_II_COLUMNS, row, strict=True)), model=name
        )
        for name, (economy, row) in printed.TABLE_II.items()
    ]
    groups = {
        _cell(*group, health): share
        for group, shares in printed.TABLE_III.items()
        for health, share in zip("SIR", shares, strict=True)
    }
    tables = {
        "table_i": calibrations.beside(printed.BASELINE, printed.TABLE_I),
        "table_ii": pd.concat(models, ignore_index=True),
        "table_iii": calibrations.beside(printed.BASELINE, groups),
    }
    for each in printed.COMPARISONS:
        both = pd.concat(
            calibrations.beside(each.economy(level), each.printed(level), **{each.parameter: level})
            for level in each.columns
        )
        for name, rows in zip(
            each.tables, (printed.LEVEL_ROWS, printed.EXPECTATION_ROWS), strict=True
        ):
            tables[f"table_{name}"] = both[both["statistic"].isin(rows)].reset_index(drop=True)
    return tables


def saving_unit(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each printed expected saving over ours. One ratio in every cell means another unit."""
    cells = [
        tables[f"table_{each.tables[1]}"]
        .rename(columns={each.parameter: "level"})
        .assign(parameter=each.parameter)
        for each in printed.COMPARISONS
    ]
    table = pd.concat(cells).filter(["parameter", "level", "statistic", "printed", "thesis_grid"])
    table = table[table["statistic"].str.startswith("expected_saving")]
    return table.assign(ratio=table["printed"] / table["thesis_grid"])


def _statistics(snapshot: Snapshot) -> pd.Series:
    """Everything that any table prints, under its row's name."""
    numbers = statistics.headline(snapshot)
    if not isinstance(snapshot.setting.economy, HealthEconomy):
        return pd.Series(numbers)
    for event, days in statistics.durations(snapshot).iterrows():
        numbers[f"mean days to {event}"], numbers[f"median days to {event}"] = days
    for cell, share in statistics.income_by_wealth(snapshot).stack().items():
        numbers[_cell(*cell)] = share
    quartiles = statistics.by_quartile(snapshot, expected_budget(snapshot, _BUDGET_QUARTERS))
    quartiles[["infected_percent", "wealth_percent"]] = (
        100 * quartiles[["infected", "wealth_share"]]
    )
    quartiles.loc["gap"] = quartiles.loc["top"] - quartiles.loc["bottom"]
    numbers |= {f"{name}: {group}": value for (group, name), value in quartiles.stack().items()}
    return pd.Series(numbers)


def _cell(income: str, wealth: str, health: str) -> str:
    return f"{income} income: {wealth} wealth, {health}"
