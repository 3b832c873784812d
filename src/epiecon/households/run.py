"""`epiecon solve households`: the stationary equilibrium of the health model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from epiecon.households import figures, statistics
from epiecon.households.config import HouseholdsConfig as Config
from epiecon.households.expectations import elasticities, expected_budget
from epiecon.households.reporting import stationary_result
from epiecon.households.snapshot import Snapshot
from epiecon.households.stationary import Stationary, is_disease_free, solve_stationary, with_errors
from epiecon.runs.result import Result

__all__ = ["Config", "solve"]

_WINDFALLS = np.array([0.1, 0.5, 1.0])
"""In quarters of the wage."""


def solve(config: Config) -> Result:
    return report(solve_stationary(config.model, config.grid, config.tolerance.grid), config)


def report(solution: Stationary, config: Config) -> Result:
    result = stationary_result("Households: stationary equilibrium", solution, config)
    if is_disease_free(solution.snapshot):
        return result

    def quartiles(snapshot: Snapshot) -> pd.DataFrame:
        budget = expected_budget(snapshot, config.expectations.budget_quarters)
        return statistics.by_quartile(snapshot, budget)

    windfalls = np.array([float(f"{size:.2g}") for size in _WINDFALLS * result.results["w"]])
    measures: dict[str, Callable[[Snapshot], pd.DataFrame]] = {
        "quartiles": quartiles,
        "durations": statistics.durations,
        "elasticities": partial(
            elasticities, quarters=config.expectations.elasticity_quarters, windfalls=windfalls
        ),
    }
    tables = {name: with_errors(solution.estimate(measure)) for name, measure in measures.items()}
    drawn = {"elasticities": partial(figures.elasticities, tables["elasticities"])}
    return replace(result, tables={**result.tables, **tables}, figures={**result.figures, **drawn})
