"""What the runs of the household models report in common."""

from functools import partial
from typing import Any

import numpy as np

from epiecon.households import figures, statistics
from epiecon.households.checks import stationary_checks
from epiecon.households.config import AiyagariConfig, HouseholdsConfig
from epiecon.households.inequality import quantiles
from epiecon.households.panel import simulate_panel
from epiecon.households.snapshot import Snapshot
from epiecon.households.stationary import Stationary, is_disease_free, with_errors
from epiecon.numerics.arrays import Floats
from epiecon.numerics.extrapolation import Estimate
from epiecon.runs.result import Result

SIMULATED = "The table simulated_panel is simulated from the model. It holds no real people."
DIES_OUT = (
    "The disease dies out, since R0 is below 1. With no risk left, any distribution of wealth "
    "lasts: all are given the same wealth, and its inequality is not reported."
)


def stationary_result(
    title: str, solution: Stationary, config: HouseholdsConfig | AiyagariConfig
) -> Result:
    snapshot = solution.snapshot
    wealth = reported_wealth(snapshot)
    tables, notes = {"policy": solution.policy(wealth)}, []
    drawn = {"policy": partial(figures.policies, tables["policy"])}
    results = numbers(solution.headline, snapshot)
    if is_disease_free(snapshot):
        notes.append(DIES_OUT)
        results |= dict.fromkeys(["wealth_gini", "income_gini"])
    else:
        measures: dict[str, Any] = {
            "distribution": partial(statistics.distribution_table, wealth=wealth),
            "lorenz": statistics.lorenz_table,
            "income_by_wealth": statistics.income_by_wealth,
        }
        tables |= {name: with_errors(solution.estimate(each)) for name, each in measures.items()}
        drawn["distribution"] = partial(
            figures.distribution, tables["distribution"], tables["lorenz"]
        )
    if config.panel:
        tables["simulated_panel"] = simulate_panel(snapshot, config.panel, config.seed)
        notes.append(SIMULATED)
    checks = stationary_checks(solution, config.tolerance.grid)
    return Result(title, checks, results, tables, drawn, notes, solution)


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
