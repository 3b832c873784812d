"""`epiecon solve` for the planner: the steady states, and the saddle path from one state."""

from functools import partial
from typing import Any

import numpy as np

from epiecon.numerics.arrays import Floats
from epiecon.planner import figures
from epiecon.planner.config import Config
from epiecon.planner.model import Planner
from epiecon.planner.paths import dates, headline, shown_quarters
from epiecon.planner.saddle_path import SaddlePath, saddle_path, steady_state, unpack
from epiecon.planner.steady_state import (
    SteadyState,
    attractors,
    level_rates,
    steady_state_table,
    value_of_life,
)
from epiecon.runs.checks import Check
from epiecon.runs.result import Result

__all__ = ["Config", "solve"]

FINE_TOLERANCE = 1e-8


def solve(config: Config) -> Result:
    model, start = config.model, config.start.levels(config.model)
    path, rough = saddle_path(model, *start, FINE_TOLERANCE), saddle_path(model, *start)
    table = path.table(dates(shown_quarters(model)))
    steady = path.steady if start[2] > 0 else steady_state(model)
    return Result(
        "Planner: steady states and saddle path",
        [steady_state_check(model, steady), *path_checks(path, rough)],
        long_run(model, steady) | headline(table),
        tables={"steady_states": steady_state_table(model), "path": table},
        figures={
            "paths": partial(figures.paths, {"saddle path": table}),
            "g_function": partial(figures.g_functions, {"": model}),
        },
        notes=several_long_runs(model),
        solution=path,
    )


def long_run(model: Planner, steady: SteadyState) -> dict[str, Any]:
    results: dict[str, Any] = {"steady_state": steady.numbers(), "r0": model.r0}
    if model.mortality_rate > 0:
        results["value_of_life"] = value_of_life(model, steady)
    return results


def several_long_runs(model: Planner) -> list[str]:
    count = len(attractors(model))
    note = f"Optimal paths can end at {count} steady states; each start takes the best of them."
    return [note] if count > 1 else []


def steady_state_check(model: Planner, steady: SteadyState) -> Check:
    point = np.array([steady.k, steady.s, max(steady.i, 1e-30), *steady.marginal, steady.value])
    prices = np.abs(steady.marginal[1:]).max()
    scale = np.array(
        [steady.k, 1, 1, steady.marginal[0], prices, prices, steady.marginal[0] * steady.k]
    )
    return Check(
        "steady_state",
        np.abs(level_rates(model, point) / scale).max(),
        1e-9,
        "The fastest relative motion of a state or costate, where all should rest.",
        "The parameters are near a point at which steady states merge: move them a little.",
    )


def path_checks(path: SaddlePath, rough: SaddlePath) -> list[Check]:
    """The value is integrated apart from the costates, so the HJB equation tests both."""
    model, (t, y) = path.model, path.curve
    state, marginal, value = unpack(y)
    control = model.best_controls(state, marginal)
    flow = model.marginal_utility(control.c) * control.c
    change: Floats = np.sum(np.multiply(marginal, model.drift(state, control)), axis=0)
    gap = (model.payoff(state, control) + change - model.discount(state.i) * value) / flow
    fine, coarse = path.table().iloc[0], rough.table().iloc[0]
    errors = [
        (fine.value - coarse.value) * model.discount(0.0) / flow[0],
        fine.c / coarse.c - 1,
        (fine.h - coarse.h) / fine.c,
    ]
    advice = "Try a start nearer the steady state."
    return [
        Check(
            "hjb_along_path",
            np.abs(gap * np.exp(-model.discount(0.0) * t)).max(),
            1e-6,
            "The HJB equation along the path, discounted, as a share of consumption.",
            advice,
        ),
        Check(
            "mesh_and_horizon",
            np.abs(errors).max(),
            1e-6,
            "How far value, c and h at the start move on a coarser mesh with a shorter horizon.",
            advice,
        ),
    ]
