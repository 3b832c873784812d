"""Time and error of the planner with 1, 2, 5 and 10 regions."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from harness import write_results
from threadpoolctl import threadpool_limits

import epiecon
from epiecon.hjb.solution import parts

QUERIES, PATHS = 20_000, 8


def measure(regions: int) -> dict[str, float]:
    import torch

    torch.set_num_threads(1)
    threadpool_limits(1)
    started = time.process_time()
    result = epiecon.train("regions", {"model.regions": regions})
    trained, error = time.process_time(), {check.name: check.value for check in result.checks}
    subject, value = parts(result.solution)
    states = subject.equations.draw(QUERIES, np.random.default_rng(0))
    result.solution.predict(pd.DataFrame(states.numpy(), columns=subject.space.columns))
    queried = time.process_time()
    assert np.isfinite(subject.checked.reference(states[:PATHS]).exact).all()
    per_path, per_query = (time.process_time() - queried) / PATHS, (queried - trained) / QUERIES
    return {
        "regions": regions,
        "states": subject.states,
        "status": result.status,
        "steps": result.results["training"]["steps"],
        "weights": value.network.size(),
        "seconds": trained - started,
        "h (%)": 100 * error["h"],
        "value": error["value"],
        "h, equal (%)": 100 * error["h_equal_regions"],
        "value, equal": error["value_equal_regions"],
        "query (µs)": 1e6 * per_query,
        "saddle path (ms)": 1e3 * per_path,
    }


def report(rows: list[dict[str, float]]) -> None:
    write_results(
        "regions",
        "Regions",
        "Each row is `epiecon train regions --set model.regions=N` on one thread. Times are "
        "processor time, and `seconds` includes every check.",
        pd.DataFrame(rows[::-1]),
        "Errors are relative, and the worst over states and regions. `h` and `value` are against "
        "48 saddle paths, of which 12 start at the worst states that a search of 2,304 found. "
        "`equal` is against the one-region solver, from 22 states with all regions alike. The last "
        "two columns are the cost of one state's answers from `predict` and from a saddle path, "
        "which is some hundred times as accurate.",
    )


if __name__ == "__main__":
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        report(list(pool.map(measure, [10, 5, 2, 1])))
