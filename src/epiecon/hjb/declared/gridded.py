"""Anchors from a coarse grid, across the domain and wherever the grid's policy leads from there."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from epiecon.classical.grid import GridSolution, fits_grid, solve_grid
from epiecon.hjb.declared.problem import DeclaredProblem
from epiecon.hjb.declared.walking import Decision, visits
from epiecon.model.tolerance import Tolerance
from epiecon.runs.errors import ConvergenceError

COARSE = Tolerance(value=3e-3, controls=3e-2)
NODES = {1: 1_000, 2: 5_000, 3: 15_000}
NODES_AT_A_DATE = {1: 250, 2: 1_300, 3: 6_000}
"""By the number of continuous states, for each combination of discrete ones."""
USELESS = 0.05
"""The relative error from which the grid would mislead more than it guides."""
ANCHORS, PATHS, STEPS = 4000, 256, 80


@dataclass(frozen=True)
class GridPolicy:
    problem: DeclaredProblem
    grid: GridSolution

    def decide(self, x: Tensor, start: Tensor | None, appraised: bool) -> Decision:
        """Paths end where the grid's edge spoils its answers."""
        u, residual = self.grid.policy(x), torch.where(self.grid.covers(x), 0, torch.nan)
        return Decision(self.grid.answers(x)[:, 0], self.grid.gradient(x), u, u, residual.double())


def anchor_to_grid(problem: DeclaredProblem, rng: np.random.Generator, deadline: float) -> None:
    """Nothing is anchored if the model is too large for a grid, or the grid fails."""
    equations, space = problem.equations, problem.space
    if not fits_grid(equations):
        return
    nodes = (NODES_AT_A_DATE if space.horizon else NODES)[len(space.moving)]
    nodes *= int(np.prod([len(levels) for levels in space.levels.values()]))
    try:
        grid = solve_grid(problem.choice, COARSE, max_nodes=nodes, deadline=deadline)
    except ConvergenceError:
        return
    x = equations.draw(ANCHORS // 2, rng, problem.edges() / 2)
    later = visits(GridPolicy(problem, grid), x[:PATHS], STEPS, ANCHORS // 2, rng)
    if len(later):
        # The rarest paths run into the grid's edge, where its estimate of error is least sure.
        ends = later.quantile(later.new_tensor([0.01, 0.99]), 0)
        usual = (later >= ends[0].minimum(space.low)) & (later <= ends[1].maximum(space.high))
        later = later[usual.all(1)]
    x = problem.towards_limits(torch.cat([x, later]), rng)
    value, error = grid.answers(x)[:, 0], grid.errors(x)[:, 0]
    sound = error < USELESS * value.abs().maximum(value[: ANCHORS // 2].std())
    if sound.double().mean() > 0.7:
        problem.anchor(x[sound], value[sound], grid.gradient(x[sound]), error[sound])
