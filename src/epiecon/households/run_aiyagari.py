"""`epiecon solve aiyagari`: savers with uninsured labour risk."""

from dataclasses import replace

from epiecon.households.config import AiyagariConfig as Config
from epiecon.households.reporting import stationary_result
from epiecon.households.stationary import Stationary, solve_stationary, with_errors
from epiecon.households.statistics import by_quartile
from epiecon.runs.result import Result

__all__ = ["Config", "solve"]


def solve(config: Config) -> Result:
    return report(solve_stationary(config.model, config.grid, config.tolerance.grid), config)


def report(solution: Stationary, config: Config) -> Result:
    result = stationary_result("Aiyagari economy: stationary equilibrium", solution, config)
    quartiles = with_errors(solution.estimate(by_quartile))
    return replace(result, tables={**result.tables, "quartiles": quartiles})
