"""Random calibrations of the planner: how many verify, by which method, and whether any is wrong.

`python benchmarks/planner_calibrations.py [FIRST LAST]`. All 100 take about half an hour.
"""

import sys
import time
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from harness import write_results

import epiecon
from epiecon.classical.saddle.solver import saddles
from epiecon.planner import SIRS
from epiecon.runs.errors import ConvergenceError, InputError

STATES = 6


def calibration(seed):
    rng = np.random.default_rng([18, seed])
    keys = {"waning_rate": float(np.exp(rng.uniform(np.log(0.05), np.log(3))))}
    if seed % 2:
        keys |= {"mortality_rate": rng.uniform(0.001, 0.01), "mortality_penalty": rng.uniform(1, 6)}
    usual = SIRS(**keys)
    return keys | {"contact_scale": usual.contact_scale * rng.uniform(1.2, 8) / usual.r0}


def best_path(model, state):
    """The best of the saddle paths that are found afresh from two plans, on a fine mesh."""
    usual, found = saddles(model).long_run.u[1:], []
    for plan in (None, 2 * usual + 0.05):
        with suppress(ConvergenceError):
            found.append(saddles(model).path(state, 1e-7, plan).first_answers())
    return max(found, key=lambda answers: answers[0], default=np.full(3, np.nan))


def true_error(model, solution, seed):
    """The worst at fresh states, as a multiple of its tolerance."""
    unit, tolerance = (
        np.random.default_rng([19, seed]).random((3, STATES)),
        solution.config.tolerance,
    )
    k, i = np.interp(unit[0], (0, 1), solution.domain["k"]), 0.001 * 300 ** unit[2]
    states = pd.DataFrame({"k": k, "s": 0.1 + unit[1] * (0.9 - i), "i": i})
    exact = np.array([best_path(model, state) for state in states.to_numpy()])
    gaps = np.abs(solution.predict(states)[["value", "c", "h"]].to_numpy() - exact)
    gaps[:, :2] /= np.abs(exact[:, :2])
    return np.nanmax(gaps / [tolerance.value, tolerance.c, tolerance.h])


def trial(seed):
    keys, started = calibration(seed), time.process_time()
    model = SIRS(**keys)
    row = {"seed": seed, "waning": model.waning_rate, "R0": model.r0}
    try:
        result = epiecon.train("sirs", {"model": keys, "seed": seed, "training.threads": 1})
    except (ConvergenceError, InputError) as error:
        return row | {"answers by": "refused", "verified": False, "failed": str(error)[:80]}
    method = "polynomial" if result.tables["training"].width.iloc[-1] == 0 else "network"
    row |= {"answers by": "saddle paths" if "saddle" in result.title else method}
    row |= {"verified": result.verified, "seconds": time.process_time() - started}
    failed = ", ".join(check.name for check in result.checks if not check.passed)
    return row | {"failed": failed, "error": true_error(model, result.solution, seed)}


def main():
    warnings.simplefilter("ignore")
    rows = []
    for seed in range(*map(int, sys.argv[1:3] or (0, 100))):
        rows.append(trial(seed))
        print(rows[-1], flush=True)
    runs = pd.DataFrame(rows)
    runs["wrong"] = runs.verified & (runs.error > 3)
    summary = runs.groupby("answers by").agg(
        runs=("seed", "size"),
        verified=("verified", "sum"),
        wrong=("wrong", "sum"),
        median_seconds=("seconds", "median"),
        most_seconds=("seconds", "max"),
        worst_error=("error", "max"),
    )
    write_results(
        "planner_calibrations",
        "Random calibrations of the planner",
        "Waning is drawn from 0.05 to 3 in logarithms, and R0 from 1.2 to 8. Every other "
        "calibration has deaths. Each run has the default tolerances and one thread, and the "
        f"seconds are the processor's. The error is the worst at {STATES} fresh states, in "
        "tolerances, against the best of the saddle paths from two plans. Above 3 it is wrong.",
        summary.reset_index().rename(columns=lambda name: name.replace("_", " ")),
        f"**{runs.verified.sum()} of {len(runs)} verify, and {runs.wrong.sum()} are wrong.**",
    )


if __name__ == "__main__":
    main()
