"""What symmetry says about the regions' answers."""

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from epiecon.classical.saddle.path import SaddlePath
from epiecon.classical.saddle.solver import saddles
from epiecon.numerics.arrays import Floats
from epiecon.planner.regions.report import regional
from epiecon.runs.checks import Check
from epiecon.runs.errors import ConvergenceError

ROUGH_TOLERANCE, DRAWN = 1e-5, 13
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
            paths.append(saddles(model).path(x, ROUGH_TOLERANCE, plan))
    return paths


def with_equal_regions(model: Any, solution: Any) -> list[Check]:
    """If all regions receive as many contacts, equal ones are the one-region economy."""
    if np.abs(model.matrix.sum(0) - 1).max() > 1e-9 or model.best_controls is None:
        return []
    domain, alone, count = model.domain, saddles(model.one_region), model.regions
    unit = np.vstack([list(product((0, 1), repeat=3)), solution.rng.random((DRAWN, 3))])
    k, i = (low * (high / low) ** unit[:, n] for n, (low, high) in ((0, domain.k), (2, domain.i)))
    x = np.column_stack([model.at.k * k, domain.min_s + unit[:, 1] * (1 - i - domain.min_s), i])
    exact = alone.first_answers(x, 1e-6)
    x, exact = (np.repeat(x, [1, count, count], 1), np.repeat(exact, [1, 1, count], 1))
    names = ["k", *regional("s", count), *regional("i", count)]
    checks = solution.compare(dict(zip(names, x.T, strict=True)), exact, "_equal_regions")
    return [*checks, symmetry_check(model, x[-2:], exact[-2:])] if count > 1 else checks


def symmetry_check(model: Any, x: Floats, exact: Floats) -> Check:
    """From equal states `x`, whose first two `exact` columns are the symmetric value and c."""
    gains = [
        (rival.value - level) / model.value_scale(level, c)
        for state, (level, c) in zip(x, exact[:, :2], strict=True)
        for rival in rival_paths(model, state)
    ]
    return Check(
        "unequal_plans",
        np.max([0.0, *gains]) if gains else np.nan,
        SAME_VALUE,
        f"The most that any of {len(gains)} paths found from unequal plans gains on equal regions.",
        "An unequal policy beats the symmetric one, and the network treats equal regions alike. "
        "`epiecon solve` gives the better path.",
    )
