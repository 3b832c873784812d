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
from epiecon.classical.grid.solution import GridSolution
from epiecon.classical.grid.terms import Terms
from epiecon.model.equations import Equations
from epiecon.model.hamiltonian import Hamiltonian
from epiecon.model.tolerance import Tolerance
from epiecon.numerics.arrays import Floats
from epiecon.runs.errors import ConvergenceError, InputError

MOST_NODES = {1: 50_000, 2: 250_000, 3: 700_000}
MOST_NODES_AT_A_DATE = {1: 6_000, 2: 24_000, 3: 30_000}
FEWEST_NODES = {1: 60, 2: 500, 3: 1_500}
RATIO = {1: 2.0, 2: 1.6, 3: 1.42}
"""Between the cells of one grid and the next. All four go by the number of axes with nodes."""
MOST_COMBINATIONS = 200
WIDEST = 4.0


def fits_grid(equations: Equations) -> bool:
    space = equations.space
    return len(space.moving) in RATIO and _combinations(equations) <= MOST_COMBINATIONS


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
    try:
        while number < len(sizes):
            if not levels:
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
            if len(levels) == 1:
                continue
            if effect > tolerance.value / 4 and (number < len(sizes) or effect == math.inf):
                cut = mesh, cut_effect(problem, levels[-1])
                before, effect = effect, _relative(terms, levels[-1], cut[1])
            # After a widening, the narrower answer stands until the wider one has an error.
            if len(levels) == 3 or reach == 1 or best is None:
                best = conclude(problem, levels, cut, tolerance.value)
            # Wide cells carry paths too far, so only an effect that refining keeps is real.
            if max(tolerance.value / 2, before / 2) < effect and reach < WIDEST:
                reach *= 2
                layout, levels, number = Layout(terms, reach), [], max(number - 3, 0)
                effect = math.inf
                continue
            if len(levels) == 3 and _meets(best, tolerance):
                break
            # The next grid takes at least twice as long.
            if time.perf_counter() + 2 * needed > deadline and len(levels) == 3:
                break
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


def _combinations(equations: Equations) -> int:
    return math.prod(map(len, equations.space.levels.values()))


def _sizes(terms: Terms, max_nodes: int | None) -> list[float]:
    """At least three, of which the last is the largest allowed."""
    equations = terms.equations
    count, combinations = max(len(terms.free), 1), _combinations(equations)
    fewest, growth = FEWEST_NODES[count] * combinations, RATIO[count] ** count
    usual = (MOST_NODES_AT_A_DATE if equations.space.horizon else MOST_NODES)[count]
    most = max_nodes or max(usual, fewest * growth**2)
    steps = max(2, int(math.log(most / fewest, growth)))
    return [most / growth**step for step in range(steps, -1, -1)]


def _relative(terms: Terms, level: Level, change: Floats) -> float:
    """The largest change of the value in the domain, as the tolerance measures it."""
    reader = level.mesh.reader(terms.sample, 2, True)
    value = reader @ level.value.ravel()
    size = np.maximum(np.abs(value), max(value.std(), 1e-6 * terms.worth))
    return float((reader @ change[:, :, 0].ravel() / size).max())


def _meets(solution: GridSolution, tolerance: Tolerance) -> bool:
    """With room to spare, for the states that were not tried."""
    everywhere = solution.terms.equations.draw(2048, np.random.default_rng(1), edges=0.2)
    for x in (everywhere[:128], everywhere):
        answers = solution.answers(x)
        size = answers.abs().maximum(answers.std(0))
        limits = torch.tensor([tolerance.value] + [tolerance.controls] * (answers.shape[1] - 1))
        if not (solution.errors(x) <= 0.8 * limits * size).all():
            return False
    return True
