"""Finer and wider grids, until the estimated errors meet the tolerance."""

import math
import time

import numpy as np
import torch

from epiecon.classical.grid.blame import blame
from epiecon.classical.grid.estimate import conclude, cut_effect
from epiecon.classical.grid.iteration import OutOfTime
from epiecon.classical.grid.layout import Layout
from epiecon.classical.grid.level import Level, Problem
from epiecon.classical.grid.shortfall import Shortfall, shortfall
from epiecon.classical.grid.solution import GridSolution
from epiecon.classical.grid.terms import Terms
from epiecon.model.equations import Equations
from epiecon.model.hamiltonian import Hamiltonian
from epiecon.model.tolerance import Tolerance
from epiecon.numerics.arrays import Floats
from epiecon.runs.errors import ConvergenceError, InputError

MOST_NODES = {1: 50_000, 2: 640_000, 3: 700_000}
MOST_NODES_AT_A_DATE = {1: 12_000, 2: 24_000, 3: 30_000}
FEWEST_NODES = {1: 60, 2: 500, 3: 1_500}
RATIO = {1: 2.0, 2: 1.6, 3: 1.42}
"""Between the cells of one grid and the next. All four go by the number of axes with nodes."""
LONE_NODE = 8
"""Where scaling leaves no axis, the size sets only the dates, which may be this many times more."""
MOST_COMBINATIONS = 200
WIDEST = 4.0
LEAST_RATIO = 1.25
"""A grid that is cut down to fit the time is still this much finer than the last."""
FOCUSINGS = 2


def fits_grid(equations: Equations) -> bool:
    space = equations.space
    few = len(space.moving) in RATIO and space.combinations <= MOST_COMBINATIONS
    return few and not space.fixed


@torch.no_grad()
@np.errstate(all="ignore")
def solve_grid(
    hamiltonian: Hamiltonian,
    tolerance: Tolerance,
    *,
    max_nodes: int | None = None,
    deadline: float = math.inf,
) -> GridSolution:
    """The best that `max_nodes` at each date allow by the `time.perf_counter()` deadline."""
    equations = hamiltonian.equations
    if not fits_grid(equations):
        raise InputError(
            f"A grid takes one to three continuous states, and up to {MOST_COMBINATIONS} "
            f"combinations of discrete ones. {equations.name} does not fit."
        )
    terms = Terms(hamiltonian)
    problem = Problem(terms, min(tolerance.value, tolerance.controls, 1e-3) / 30, deadline)
    sizes, reach = _sizes(terms, max_nodes), 1.0
    layout, best, start = Layout(terms), None, None
    levels: list[Level] = []
    effect, before, number = math.inf, math.inf, 0
    missed: Shortfall | None = None
    focusings, unfocused = 0, None
    try:
        while number < len(sizes):
            if not levels and not focusings:
                # A trial shows where paths go, and where the value bends.
                trial = layout.mesh(sizes[1])
                start = problem.solve(trial, None)
                best = best or conclude(problem, [start], None, tolerance.value)
                layout.adapt(blame(problem, start))
            started, mesh = time.perf_counter(), layout.mesh(sizes[number])
            number += 1
            if levels and mesh.free and mesh.size <= levels[-1].mesh.size:
                continue
            levels = [*levels[-2:], problem.solve(mesh, levels[-1] if levels else start)]
            needed = time.perf_counter() - started
            if len(levels) == 1 or (focusings and len(levels) == 2):
                continue
            if effect > tolerance.value / 4 and (number < len(sizes) or effect == math.inf):
                cut = mesh, cut_effect(problem, levels[-1])
                before, effect = effect, _relative(terms, levels[-1], cut[1])
            # An earlier answer stands until a later one has smaller errors.
            if len(levels) == 3:
                found = conclude(problem, levels, cut, tolerance.value)
                if number == len(sizes) and not focusings and effect <= tolerance.value / 2:
                    return found
                latest = shortfall(found, tolerance)
                if missed is None or latest.rank <= missed.rank or not focusings:
                    best, missed = found, latest
                elif unfocused:
                    (layout, levels, needed), focusings = unfocused, FOCUSINGS
                unfocused = None
                if latest.met:
                    break
            elif reach == 1:
                best = conclude(problem, levels, cut, tolerance.value)
            # Wide cells carry paths too far, so only an effect that refining keeps is real.
            if max(tolerance.value / 2, before / 2) < effect and reach < WIDEST:
                reach *= 2
                layout, levels, number = Layout(terms, reach), [], max(number - 3, 0)
                effect, focusings = math.inf, 0
                continue
            if len(levels) < 3 or number == len(sizes):
                continue
            # The work grows a little faster than the nodes, and with a horizon so do the dates.
            count = max(len(terms.free), 1)
            steepness = 1.2 + (1 / count if equations.space.horizon else 0)
            spare = max(deadline - time.perf_counter(), 0) / needed
            # Coarse grids cannot tell where the errors will stay, and a focus takes three anew.
            ripe = number >= len(sizes) - 4 + focusings and focusings < FOCUSINGS
            ripe &= count < 3 and latest.worst > 2 and spare > 3
            if ripe and (focused := layout.focused(*latest)):
                unfocused, start = (layout, levels, needed), levels[-1]
                layout, levels, number, focusings = focused, [], number - 3, focusings + 1
                continue
            growth = (0.8 * spare) ** (1 / steepness)
            if growth < LEAST_RATIO**count:
                break
            sizes[number] = min(sizes[number], growth * sizes[number - 1])
    except OutOfTime:
        if best is None:
            raise ConvergenceError(
                "The time ran out before the coarsest grid was solved."
            ) from None
    except ConvergenceError:
        if best is None:
            raise
    assert best is not None
    return best


def _sizes(terms: Terms, max_nodes: int | None) -> list[float]:
    """At least three, of which the last is the largest allowed."""
    equations = terms.equations
    count, combinations = max(len(terms.free), 1), equations.space.combinations
    fewest, growth = FEWEST_NODES[count] * combinations, RATIO[count] ** count
    usual = (MOST_NODES_AT_A_DATE if equations.space.horizon else MOST_NODES)[count]
    usual *= LONE_NODE if equations.space.horizon and not terms.free else 1
    most = max_nodes or max(usual, fewest * growth**2)
    steps = max(2, int(math.log(most / fewest, growth)))
    return [most / growth**step for step in range(steps, -1, -1)]


def _relative(terms: Terms, level: Level, change: Floats) -> float:
    """The largest change of the value in the domain, as the tolerance measures it."""
    reader = level.mesh.reader(terms.sample, 2, True)
    value = reader @ level.value.ravel()
    size = np.maximum(np.abs(value), max(value.std(), 1e-6 * terms.worth))
    return float((reader @ change[:, :, 0].ravel() / size).max())
