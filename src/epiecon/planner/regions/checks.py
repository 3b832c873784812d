"""What symmetry and rival plans say about the regions' answers."""

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from epiecon.classical.saddle.path import SaddlePath
from epiecon.classical.saddle.solver import saddles
from epiecon.numerics.arrays import Floats
from epiecon.planner.regions.domain import unit_squares
from epiecon.planner.regions.report import regional
from epiecon.runs.checks import Check
from epiecon.runs.errors import ConvergenceError

ROUGH_TOLERANCE, DRAWN, CONTESTED = 1e-5, 13, 3
SAME_VALUE = 1e-7
"""Paths whose values differ by a smaller share are one path on two meshes."""


def rival_paths(model: Any, x: Floats) -> list[SaddlePath]:
    """The paths that Pontryagin's conditions reach from plans that favour some regions.

    The problem is not concave, so the conditions could have a second, better solution.
    """
    region, usual = np.arange(model.regions), saddles(model.one_region).long_run.u[1]
    strict, paths = 4 * usual + model.contact_shift, []
    for plan in (usual * (region > 0), strict * (region % 2), strict * (region == 0)):
        with suppress(ConvergenceError):
            paths.append(saddles(model).calm_path(x, ROUGH_TOLERANCE, plan))
    return paths


def own_checks(model: Any, solution: Any) -> list[Check]:
    if model.best_controls is None:
        return []
    alike = np.abs(model.matrix.sum(0) - 1).max() < 1e-9 and not model.differences
    if alike and not saddles(model).system.risky:
        return with_equal_regions(model, solution)
    k, s, i = unit_squares(CONTESTED, model.regions, solution.rng)
    x = _in_domain(model, k, s, i)
    usual = np.full((len(x), 2), np.nan)
    for row, path in saddles(model).calm_paths(x, ROUGH_TOLERANCE).items():
        usual[row] = path.first_answers()[:2]
    return [rivals_check(model, x, usual)]


def _in_domain(model: Any, k: Floats, s: Floats, i: Floats) -> Floats:
    """Rows of states, from their places in the unit cube."""
    domain = model.domain
    k, i = (low * (high / low) ** place for place, (low, high) in ((k, domain.k), (i, domain.i)))
    return np.vstack([model.at.k * k, domain.min_s + s * (1 - i - domain.min_s), i]).T


def with_equal_regions(model: Any, solution: Any) -> list[Check]:
    """If all regions receive as many contacts, equal ones are the one-region economy."""
    alone, count = saddles(model.one_region), model.regions
    unit = np.vstack([list(product((0, 1), repeat=3)), solution.rng.random((DRAWN, 3))])
    x = _in_domain(model, *unit.T)
    exact = alone.first_answers(x, 1e-6)
    x, exact = (np.repeat(x, [1, count, count], 1), np.repeat(exact, [1, 1, count], 1))
    names = ["k", *regional("s", count), *regional("i", count)]
    checks = solution.compare(dict(zip(names, x.T, strict=True)), exact, "_equal_regions")
    return [*checks, rivals_check(model, x[-2:], exact[-2:])] if count > 1 else checks


def rivals_check(model: Any, x: Floats, exact: Floats) -> Check:
    """The first two `exact` columns are the value and c of the usual path from each state."""
    gains = [
        (rival.value - level) / model.value_scale(level, c)
        for state, (level, c) in zip(x, exact[:, :2], strict=True)
        for rival in rival_paths(model, state)
    ]
    return Check(
        "unequal_plans",
        np.max([0.0, *gains]) if gains else np.nan,
        SAME_VALUE,
        f"The most that any of {len(gains)} paths found from unequal plans gains on the usual.",
        "A policy that favours some regions beats the one that was checked. "
        "`epiecon solve` gives the better path.",
    )
