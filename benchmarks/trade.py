"""The equilibrium against Algorithm 1 of Fan, Lu and Luo (2020), and the cost of a ranking.

Algorithm 1 takes minutes. The Africa example runs if EPIECON_DATA names the folder of data.
"""

import os
import runpy
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import in_fresh_process, timed, write_results
from scipy.linalg import lu_factor, lu_solve

import epiecon
from epiecon.trade import calibrate, rank_segments, simulate_country
from epiecon.trade.markets.equilibrium import solve_equilibrium

TOLERANCE = 1e-6
DAMPING = 0.5
"""On wages. The paper states no value; none from 0.04 to 1 took fewer rounds on this economy."""


def dense_spending(shares, recycling):
    """Line 4: spending by region and sector, up to scale, from one dense system."""
    sectors, regions, _ = shares.shape
    size = sectors * regions
    matrix = np.einsum("ij,iod->joid", -recycling, shares, order="C").reshape(size, size)
    matrix[np.diag_indices(size)] += 1
    matrix[0] = 1  # By Walras's law one equation is spare, and can fix the scale.
    factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    return lu_solve(factors, np.eye(1, size)[0], trans=1).reshape(sectors, regions)


def algorithm_1(economy):
    labour, inputs, consumption = vars(economy.technology).values()
    recycling = inputs + np.outer(labour, consumption)
    elasticity, workers = economy.trade_elasticity, economy.workers
    weights = np.array([economy.access.matrices(sector)[0] for sector in range(len(labour))])
    log_wage, log_price = np.zeros(len(workers)), np.zeros((len(workers), len(labour)))
    for rounds in range(1, 1000):
        log_cost = np.outer(log_wage, labour) + log_price @ inputs.T - economy.log_productivity
        shares = weights * np.exp(-elasticity * log_cost).T[:, :, None]
        index = shares.sum(axis=1)
        shares /= index[:, None]
        wage_bill = np.einsum("i,iod,id->o", labour, shares, dense_spending(shares, recycling))
        implied = np.log(wage_bill / wage_bill.sum() * economy.world_wage_bill / workers)
        new_wage = log_wage + DAMPING * (implied - log_wage)
        inflation = np.log(np.exp(new_wage) @ workers / economy.world_wage_bill)
        new_wage, new_price = new_wage - inflation, -np.log(index.T) / elasticity - inflation
        change = max(np.abs(new_wage - log_wage).max(), np.abs(new_price - log_price).max())
        log_wage, log_price = new_wage, new_price
        if change <= TOLERANCE:
            return log_wage, log_price, rounds
    raise RuntimeError("Algorithm 1 did not converge.")


def accelerated(economy, tolerance=TOLERANCE):
    found = solve_equilibrium(economy, tolerance=tolerance)
    return found.log_wage, found.log_price, found.rounds


def measure_solver(solver, repeats):
    exact = simulate_country().truth.equilibrium
    (log_wage, log_price, rounds), seconds = timed(lambda: solver(exact.economy), repeats)
    gaps = np.append(log_wage - exact.log_wage, log_price - exact.log_price)
    return {"rounds": rounds, "seconds": seconds, "error in logs": np.abs(gaps).max()}


def solvers():
    rows = []
    for name, solver, repeats in [
        ("Algorithm 1", algorithm_1, 1),
        ("epiecon", accelerated, 5),
        ("epiecon, to 1e-8", partial(accelerated, tolerance=1e-8), 5),
    ]:
        row, gigabytes = in_fresh_process(measure_solver, solver, repeats)
        rows.append({"solver": name, **row, "peak GB": gigabytes})
    table = pd.DataFrame(rows)
    return table.assign(**{"times as fast": table["seconds"][0] / table["seconds"]})


def ranking():
    country = simulate_country().country
    calibration = calibrate(country)
    few, few_seconds = timed(lambda: rank_segments(calibration, solve_in_full=1))
    many, many_seconds = timed(lambda: rank_segments(calibration, solve_in_full=101))
    each, count = (many_seconds - few_seconds) / 100, len(few.table)
    return (
        f"Ranking all {count} segments from one equilibrium takes {few_seconds:.2f} s with its "
        f"checks. A checked equilibrium for each takes {each:.3f} s (the mean of 100), or "
        f"{each * count / few_seconds:.0f} times as long for all. On those the ranking's gain is "
        f"{many.errors()['rerouted']:.1f}% from the full one on average."
    )


def africa(data):
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "roads_africa.py"))
    with tempfile.TemporaryDirectory() as folder:
        config = example["prepare"](data, Path(folder) / "tables")
        result = epiecon.solve(config)
    return result.status, result.seconds, len(result.tables["ranking"])


if __name__ == "__main__":
    parts = [
        "A simulated country of 323 regions and 25 sectors, with the rest of the world. Both "
        "solvers start from equal wages and prices, and stop when no logarithm moves by "
        f"{TOLERANCE:g}. The error is against a solution to 1e-11. Algorithm 1 factors its dense "
        f"system in place with LAPACK on all cores, and damps wages by {DAMPING}.",
        solvers(),
        ranking(),
    ]
    if data := os.environ.get("EPIECON_DATA"):
        (status, seconds, segments), gigabytes = in_fresh_process(africa, Path(data))
        parts.append(
            f"Africa (1,379 nodes), from its tables to a ranking of {segments:,} segments: "
            f"{status} in {seconds:.1f} s, with a peak of {gigabytes:.2f} GB."
        )
    write_results("trade", "Roads and trade", *parts)
