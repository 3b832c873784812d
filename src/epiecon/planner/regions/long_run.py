"""Where the regions come to rest, and whether treating equal regions unequally would pay."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime, root

from epiecon.numerics.arrays import Array, Floats
from epiecon.planner.regions.model import Economy
from epiecon.planner.regions.saddle_path import SaddlePath, decode, rates, saddle_path, scales
from epiecon.planner.regions.tables import path_table, regional
from epiecon.planner.saddle_path import steady_state
from epiecon.planner.steady_state import attractors
from epiecon.runs.checks import Check
from epiecon.runs.errors import ConvergenceError


class LongRun(NamedTuple):
    numbers: dict[str, float]
    """k, c and the value, with the means of s, i and h."""
    by_region: dict[str, list[float]]
    checks: list[Check]


def long_run(path: SaddlePath) -> LongRun:
    """The rest point of Pontryagin's system that the path approaches."""
    economy, scale, steady = path.economy, scales(path.economy), steady_state(path.economy.model)
    if steady.i == 0:
        healthy = {name: [getattr(steady, name)] * economy.regions for name in "sih"}
        return LongRun(steady.numbers(), healthy, [])

    @np.errstate(all="ignore")
    def motion(scaled: Floats) -> Floats:
        return rates(economy, 0.0, 1.0, None, (scaled * scale)[:, None])[:, 0] / scale

    rest = root(motion, path.curve.y[:, -1] / scale, tol=1e-13).x
    stable = (np.linalg.eigvals(np.nan_to_num(approx_fprime(rest, motion))).real < 0).sum()
    row = path_table(economy, np.zeros(1), *decode(economy, (rest * scale)[:, None]))
    by_region = {name: row[regional(name, economy.regions)].iloc[0].tolist() for name in "sih"}
    checks = [
        Check(
            "steady_state",
            np.abs(motion(rest)).max(),
            1e-8,
            "The fastest relative motion of a state or costate, where all should rest.",
            "The path does not settle: the parameters may be near a point where waves persist.",
        ),
        Check(
            "saddle_point",
            abs(stable - len(scale) // 2),
            0.5,
            "How many stable directions the steady state has too many or too few.",
            "Regions would gain by drifting apart or by cycling, which this solver cannot follow.",
        ),
    ]
    return LongRun({name: float(row[name].iloc[0]) for name in steady.numbers()}, by_region, checks)


def rival_paths(economy: Economy, x: Floats, tolerance: float) -> list[SaddlePath]:
    """The paths that Pontryagin's conditions reach from plans that favour some regions.

    The problem is not concave, so the conditions could have a second, better solution.
    """
    model, region = economy.model, np.arange(economy.regions)
    usual = steady_state(model).h
    strict = 4 * usual + model.contact_shift
    plans: list[Array] = [usual * (region > 0), strict * (region % 2), strict * (region == 0)]
    plans += [np.full(len(region), other.h) for other in attractors(model) if other.h != usual]
    paths = []
    for plan in plans:
        with suppress(ConvergenceError):
            paths.append(saddle_path(economy, x, tolerance, plan))
    return paths
