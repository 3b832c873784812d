"""`epiecon solve` for the regions: the saddle path from one state, and where it comes to rest."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epiecon.numerics.arrays import Floats
from epiecon.planner.model import MIN_I
from epiecon.planner.paths import dates, shown_quarters
from epiecon.planner.regions import figures
from epiecon.planner.regions.config import Config
from epiecon.planner.regions.long_run import LongRun, long_run, rival_paths
from epiecon.planner.regions.model import Economy, Point
from epiecon.planner.regions.saddle_path import SaddlePath, saddle_path, unpack
from epiecon.planner.regions.tables import path_table, summary
from epiecon.runs.checks import Check
from epiecon.runs.errors import InputError
from epiecon.runs.result import Result

__all__ = ["Config", "solve"]

ROUGH_TOLERANCE, FINE_TOLERANCE = 1e-5, 1e-7
SAME_VALUE = 1e-7
"""Paths whose values differ by a smaller share are one path on two meshes."""


def solve(config: Config) -> Result:
    economy = Economy.of(config.model)
    x = first_state(economy, *config.start.levels(config.model))[0]
    usual, notes = saddle_path(economy, x, ROUGH_TOLERANCE), []
    rivals = rival_paths(economy, x, ROUGH_TOLERANCE)
    rough = max([usual, *rivals], key=lambda path: path.value)
    gain = (rough.value - usual.value) / economy.model.value_scale(*usual.first_answers()[:2])
    if gain > SAME_VALUE:
        notes.append("Pontryagin's conditions have several solutions here; this is the best found.")
    else:
        rough = usual
    path = saddle_path(economy, x, FINE_TOLERANCE, rough.plan)
    table, rest = tabulated(path), long_run(path)
    results, regions = described(table, rest)
    return Result(
        f"{economy.regions} regions: steady state and saddle path",
        [*rest.checks, *path_checks(path, rough)],
        {"unequal_plans": {"solved": len(rivals), "largest_gain": gain}} | results,
        tables={"regions": regions, "path": table},
        figures={"paths": partial(figures.paths, economy.regions, table)},
        notes=notes,
        solution=path,
    )


def first_state(economy: Economy, k: Floats, s: Floats, i: Floats) -> Floats:
    x = economy.encode(k, s, i)
    for region in np.flatnonzero(Point.of(x).w < 2 * MIN_I):
        raise InputError(
            f"The disease can never reach region {region + 1}: its i is 0, as is that of every "
            "region it meets. Give it a positive i, or solve it alone as `sirs` with start.i=0."
        )
    return x


def tabulated(path: SaddlePath) -> pd.DataFrame:
    t = dates(shown_quarters(path.economy.model))
    t = t[t <= path.curve.t[-1]]
    return path_table(path.economy, t, *path.at(t))


def described(path: pd.DataFrame, rest: LongRun) -> tuple[dict[str, Any], pd.DataFrame]:
    """The headline numbers, and a row for each region."""
    results, peaks = summary(path, len(rest.by_region["s"]))
    steady = {f"steady_{name}": levels for name, levels in rest.by_region.items()}
    start = results.pop("start")  # the long entry goes last
    return {"steady_state": rest.numbers, **results, "start": start}, peaks.assign(**steady)


def path_checks(path: SaddlePath, rough: SaddlePath) -> list[Check]:
    """The value is integrated apart from the costates, so the HJB equation tests both."""
    economy, (t, y) = path.economy, path.curve
    model, (state, marginal, value) = economy.model, unpack(y)
    control = economy.best_controls(state, marginal)
    drift, flow = economy.drift(state, control), model.marginal_utility(control.c) * control.c
    change = sum((of * rate).mean(1)[:, None] for of, rate in zip(marginal, drift, strict=True))
    gap = (economy.payoff(state, control) + change - economy.discount(state) * value) / flow
    fine = path.first_answers()
    scale = np.append(flow[0] / model.discount(0.0), np.full(len(fine) - 1, fine[1]))
    advice = "Try a start nearer the steady state."
    return [
        Check(
            "hjb_along_path",
            np.abs(gap[:, 0] * np.exp(-model.discount(0.0) * t)).max(),
            1e-6,
            "The HJB equation along the path, discounted, as a share of consumption.",
            advice,
        ),
        Check(
            "mesh_and_horizon",
            np.abs((fine - rough.first_answers()) / scale).max(),
            1e-6,
            "How far value, c and h at the start move on a coarser mesh with a shorter horizon.",
            advice,
        ),
    ]
