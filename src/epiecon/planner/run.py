"""`epiecon solve` for the planner: the steady states, and the saddle path from one state."""

from functools import partial

import numpy as np

from epiecon.classical.saddle.path import SaddlePath
from epiecon.classical.saddle.solver import saddles
from epiecon.planner import figures, report
from epiecon.planner.config import Config
from epiecon.planner.paths import headline
from epiecon.planner.sirs import SIRS
from epiecon.runs.result import Result
from epiecon.verify.saddle_path import path_checks, rest_check

__all__ = ["Config", "solve"]

FINE_TOLERANCE = 1e-8


def solve(config: Config) -> Result:
    model = config.model.declared()
    return solved(model, *config.start.levels(model))


def solved(model: SIRS, k: float, s: float, i: float) -> Result:
    path, rough = saddle_path(model, k, s, i, FINE_TOLERANCE), saddle_path(model, k, s, i)
    table = path.table(model.path_dates(None))
    steady = path.steady if i else saddles(model).long_run
    table = table if i else table.assign(i=0.0)
    return Result(
        "Planner: steady states and saddle path",
        [rest_check(steady), *path_checks(path, rough)],
        report.long_run(model, steady) | headline(table),
        tables={"steady_states": report.steady_state_table(model), "path": table},
        figures={
            "paths": partial(figures.paths, {"saddle path": table}),
            "g_function": partial(figures.g_functions, {"": model}),
        },
        notes=saddles(model).notes,
        solution=path,
    )


def saddle_path(model: SIRS, k: float, s: float, i: float, tolerance: float = 1e-6) -> SaddlePath:
    return saddles(model if i else model.without_spread()).path(np.array([k, s, i]), tolerance)
