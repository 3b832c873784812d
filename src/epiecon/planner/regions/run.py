"""`epiecon solve` for the regions: the saddle path from one state, and where it comes to rest."""

from functools import partial

import numpy as np

from epiecon.classical.saddle.chart import EXTINCT
from epiecon.classical.saddle.solver import saddles
from epiecon.planner.regions import report
from epiecon.planner.regions.checks import ROUGH_TOLERANCE, SAME_VALUE, rival_paths
from epiecon.planner.regions.config import Config
from epiecon.runs.errors import InputError
from epiecon.runs.result import Result
from epiecon.verify.saddle_path import path_checks, rest_check

__all__ = ["Config", "solve"]

FINE_TOLERANCE = 1e-7


def solve(config: Config) -> Result:
    model = config.declared()
    solver, system = saddles(model), saddles(model).system
    start = system.states.by_column(config.start.levels(model))
    x = np.array([start[name] for name in system.states.columns])
    for region in np.flatnonzero(system.chart.places(x[:, None])[-model.regions :, 0] < EXTINCT):
        raise InputError(
            f"The disease can never reach region {region + 1}: its i is 0, as is that of every "
            "region it meets. Give it a positive i, or solve it alone as `sirs` with start.i=0."
        )
    usual, rivals, notes = solver.path(x, ROUGH_TOLERANCE), rival_paths(model, x), []
    rough = max([usual, *rivals], key=lambda path: path.value)
    gain = (rough.value - usual.value) / model.value_scale(*usual.first_answers()[:2])
    if gain > SAME_VALUE:
        notes.append("Pontryagin's conditions have several solutions here; this is the best found.")
    else:
        rough = usual
    path = solver.path(x, FINE_TOLERANCE, rough.plan)
    table = path.table(model.path_dates(None))
    results, regions = report.described(table, path.steady)
    return Result(
        f"{model.regions} regions: steady state and saddle path",
        [rest_check(path.steady), *path_checks(path, rough)],
        {"unequal_plans": {"solved": len(rivals), "largest_gain": gain}} | results,
        tables={"regions": regions, "path": table},
        figures={"paths": partial(report.paths_figure, model.regions, table)},
        notes=notes,
        solution=path,
    )
