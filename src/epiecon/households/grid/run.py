"""`epiecon solve households` and `aiyagari`: a stationary equilibrium, with its report."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epiecon.households import figures, statistics
from epiecon.households.config import AiyagariConfig, HouseholdsConfig
from epiecon.households.grid.checks import stationary_checks
from epiecon.households.grid.expectations import elasticities, expected_budget
from epiecon.households.grid.panel import simulate_panel
from epiecon.households.grid.stationary import (
    Stationary,
    is_disease_free,
    solve_stationary,
    with_errors,
)
from epiecon.households.inequality import quantiles
from epiecon.households.snapshot import Snapshot
from epiecon.numerics.arrays import Floats
from epiecon.numerics.extrapolation import Estimate
from epiecon.runs.result import Result

Config = HouseholdsConfig
Measures = dict[str, Callable[[Snapshot], pd.DataFrame]]

SIMULATED = "The table simulated_panel is simulated from the model. It holds no real people."
DIES_OUT = (
    "The disease dies out, since R0 is below 1. With no risk left, any distribution of wealth "
    "lasts: all are given the same wealth, and its inequality is not reported."
)
_WINDFALLS = np.array([0.1, 0.5, 1.0])
"""In quarters of the wage."""


def solve(config: HouseholdsConfig | AiyagariConfig) -> Result:
    solution = solve_stationary(config.model, config.grid, config.tolerance.grid)
    return report(solution, config, "stationary equilibrium")


def report(
    solution: Stationary, config: HouseholdsConfig | AiyagariConfig, subtitle: str
) -> Result:
    snapshot, with_health = solution.snapshot, isinstance(config, HouseholdsConfig)
    wealth = reported_wealth(snapshot)
    tables, notes = {"policy": solution.policy(wealth)}, []
    drawn = {"policy": partial(figures.policies, tables["policy"])}
    results = numbers(solution.headline, snapshot)
    if is_disease_free(snapshot):
        notes.append(DIES_OUT)
        results |= dict.fromkeys(["wealth_gini", "income_gini"])
    else:
        measures: Measures = {
            "distribution": partial(statistics.distribution_table, wealth=wealth),
            "lorenz": statistics.lorenz_table,
            "income_by_wealth": statistics.income_by_wealth,
            "quartiles": statistics.by_quartile,
        }
        if isinstance(config, HouseholdsConfig):
            measures |= _health_measures(config, results["w"])
        tables |= {name: with_errors(solution.estimate(each)) for name, each in measures.items()}
        drawn["distribution"] = partial(
            figures.distribution, tables["distribution"], tables["lorenz"]
        )
        if with_health:
            drawn["elasticities"] = partial(figures.elasticities, tables["elasticities"])
    if config.panel:
        tables["simulated_panel"] = simulate_panel(snapshot, config.panel, config.seed)
        notes.append(SIMULATED)
    title = f"{'Households' if with_health else 'Aiyagari economy'}: {subtitle}"
    checks = stationary_checks(solution, config.tolerance.grid)
    return Result(title, checks, results, tables, drawn, notes, solution)


def _health_measures(config: HouseholdsConfig, wage: float) -> Measures:
    periods = config.expectations
    windfalls = np.array([float(f"{size:.2g}") for size in _WINDFALLS * wage])
    return {
        "quartiles": lambda now: statistics.by_quartile(
            now, expected_budget(now, periods.budget_quarters)
        ),
        "durations": statistics.durations,
        "elasticities": partial(
            elasticities, quarters=periods.elasticity_quarters, windfalls=windfalls
        ),
    }


def numbers(estimate: Estimate, finest: Snapshot) -> dict[str, Any]:
    """Headline numbers, with their errors under `errors`."""
    wealth = finest.setting.wealth
    grid = {"nodes": len(wealth), "max_wealth": float(wealth[-1])}
    return {**estimate.value.to_dict(), "grid": grid, "errors": estimate.error.to_dict()}


def reported_wealth(snapshot: Snapshot) -> Floats:
    """The borrowing limit, and then round levels up to those of the richest."""
    grid = snapshot.setting.wealth
    richest = float(quantiles(grid, snapshot.marginal, 0.9995))
    top = min(max(richest, 3 * snapshot.supply.capital), grid[-1])
    step = 2 ** np.floor(np.log2((top - grid[0]) / 150))
    return np.append(grid[0], step * np.arange(np.floor(grid[0] / step + 1e-3) + 1, top / step))
