"""`epiecon solve households-outbreak`: the equilibrium path after an outbreak or a shock."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epiecon.households import figures
from epiecon.households.config import OutbreakConfig as Config
from epiecon.households.grid.checks import outbreak_checks
from epiecon.households.grid.outbreak import solve_outbreak
from epiecon.households.grid.panel import simulate_panel
from epiecon.households.grid.path_statistics import daily_table, quartiles_by_day
from epiecon.households.grid.run import DIES_OUT, SIMULATED, numbers
from epiecon.households.grid.stationary import is_disease_free, with_errors
from epiecon.households.positivity import Positivity, read_positivity
from epiecon.numerics.extrapolation import Estimate
from epiecon.runs.checks import Check
from epiecon.runs.result import Result

__all__ = ["Config", "solve"]

_NEVER_NEGATIVE = [
    *("susceptible", "infected", "recovered", "exposure", "infections_per_day"),
    *("prevention", "treatment", "health_spending", "fiscal_spending"),
]


def solve(config: Config) -> Result:
    observed = read_positivity(config.data)
    solution = solve_outbreak(config.model, config.transition, config.grid, config.tolerance.grid)
    return report(solution, config, observed, outbreak_checks(solution, config.tolerance.grid))


def report(
    solution: Any, config: Config, observed: Positivity | None, checks: list[Check]
) -> Result:
    """Of an `Outbreak`, or of anything with its `path`, `headline` and `estimate`."""
    stationary = solution.path.transition.stationary
    results = numbers(solution.headline, stationary)
    results["grid"]["horizon_days"] = float(solution.path.transition.timeline.days[-1])

    tables, notes = {"path": _path_table(solution.estimate(daily_table))}, []
    if is_disease_free(stationary):
        notes.append(DIES_OUT)
        results["wealth_gini_change_day_90"] = None
        tables["path"] = tables["path"].drop(columns=["wealth_gini", "wealth_gini_error"])
    else:
        tables["quartiles"] = with_errors(solution.estimate(quartiles_by_day))
    drawn = {"path": partial(figures.paths, "The path, by day", {"": tables["path"]})}
    if results["peak_day"] > config.transition.reported_days - 0.01:
        notes.append("Infection still rises on the last day reported. Raise transition.days.")
    if config.transition.support:
        notes.append("Income support is paid from outside the economy, with no tax.")
    if observed:
        tables["positivity"] = observed.beside(tables["path"])
        drawn["positivity"] = partial(figures.over_data, tables["path"], observed)
        notes += observed.notes
    if config.panel:
        tables["simulated_panel"] = simulate_panel(solution.path, config.panel, config.seed)
        notes.append(SIMULATED)
    return Result("Households: transition", checks, results, tables, drawn, notes, solution)


def _path_table(estimate: Estimate) -> pd.DataFrame:
    """Extrapolation can leave a zero just below itself."""
    table = with_errors(estimate)
    table[_NEVER_NEGATIVE] = np.maximum(table[_NEVER_NEGATIVE], 0)
    return table
