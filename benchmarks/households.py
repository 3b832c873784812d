"""The finite-difference household solver against the thesis's algorithm, and its scaling."""

import numpy as np
import pandas as pd
from harness import in_fresh_process, timed, write_results
from households_thesis import Thesis

import epiecon
from epiecon.households import HealthEconomy, Scenario
from epiecon.households.grid.equilibrium import solve_equilibrium
from epiecon.households.grid.outbreak import make_timeline
from epiecon.households.grid.transition import Transition, solve_path
from epiecon.households.wealth import wealth_grid

ECONOMY = HealthEconomy()
SCENARIO = Scenario(steps=100, time_order=1, horizon_quarters=40)
TOLERANCE = 1e-6


def stationary(nodes):
    return solve_equilibrium(ECONOMY, wealth_grid(0, 100, nodes, 0), tolerance=TOLERANCE)


def outbreak(end):
    timeline = make_timeline(SCENARIO, end, SCENARIO.steps)
    return solve_path(Transition(SCENARIO, end, timeline), tolerance=TOLERANCE)


def against_the_thesis():
    end, ours = timed(lambda: stationary(1000), 5)
    thesis = Thesis(ECONOMY, end.setting.wealth)
    (_, value, mass), theirs = timed(lambda: thesis.stationary(TOLERANCE), 3)
    rows = [("Stationary", theirs, ours, abs(thesis.supply(mass)[0] / end.supply.capital - 1))]
    path, ours = timed(lambda: outbreak(end), 3)
    first, quarters = path.transition.initial_mass.T, path.transition.timeline.days / 90
    (infected, _), theirs = timed(lambda: thesis.outbreak(value, mass, first, quarters, TOLERANCE))
    rows.append(("Outbreak", theirs, ours, np.abs(infected / path.table["infected"] - 1).max()))
    table = pd.DataFrame(rows, columns=["Problem", "Thesis (s)", "epiecon (s)", "Difference"])
    table.insert(3, "Times faster", table["Thesis (s)"] / table["epiecon (s)"])
    return table


def scaling():
    rows = []
    for nodes in (1000, 10_000, 100_000):
        end, seconds = timed(lambda nodes=nodes: stationary(nodes), 3)
        path = timed(lambda end=end: outbreak(end), 2).seconds if nodes < 100_000 else np.nan
        rows.append((nodes, seconds, path))
    table = pd.DataFrame(rows, columns=["Nodes", "Stationary (s)", "Outbreak (s)"])
    growth = table.iloc[:, 1:] / table.iloc[:, 1:].shift()
    return table.join(growth.rename(columns=lambda name: name.replace("(s)", "growth")))


def default_run(name):
    stationary(100)
    result = epiecon.solve(name)
    return result.status, result.results["grid"]["nodes"], result.seconds


def defaults():
    rows = []
    for name in ("aiyagari", "households", "households-outbreak"):
        outcome, gigabytes = in_fresh_process(default_run, name)
        rows.append((name, *outcome, gigabytes))
    return pd.DataFrame(rows, columns=["Config", "Status", "Finest grid", "Seconds", "Peak GB"])


if __name__ == "__main__":
    write_results(
        "households",
        "Households by finite differences",
        f"Both solvers use 1,000 uniform nodes to 100 and clear the markets to {TOLERANCE:g}. The "
        "outbreak takes 100 implicit Euler steps over 40 quarters. The baseline is the thesis's "
        "algorithm with SciPy's sparse solver: Brent's method in r, and damped iteration on paths. "
        "The difference is relative: in capital, and the largest in the infected share.",
        against_the_thesis(),
        "The same problems on finer grids, each from a cold start. Growth is the factor in time "
        "for ten times the nodes.",
        scaling(),
        "The shipped configs, with extrapolation, tables and checks. Compiled code is cached.",
        defaults(),
    )
