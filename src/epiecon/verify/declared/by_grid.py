"""Answers of a model with shocks from a grid."""

import numpy as np
import torch
from torch import Tensor

from epiecon.classical.grid import GridSolution
from epiecon.hjb.declared.gridded import GridPolicy
from epiecon.hjb.declared.problem import DeclaredProblem
from epiecon.hjb.subject import Simulation
from epiecon.model.tolerance import Tolerance
from epiecon.verify import grids
from epiecon.verify.declared import tables
from epiecon.verify.declared.findings import Findings
from epiecon.verify.suspects import corners

CHECKED, SHOWN = 1024, 64


class ByGrid:
    def __init__(self, problem: DeclaredProblem, grid: GridSolution, tolerance: Tolerance) -> None:
        self.problem, self.equations, self.grid = problem, problem.equations, grid
        self.title, self.notes = "monotone grid", list[str]()
        across = self.equations.draw(256, np.random.default_rng(0))
        self.yardstick = grids.yardstick_of(tolerance, grid.answers(across))

    def answers(self, x: Tensor) -> Tensor:
        return self.grid.answers(x)

    sketch = answers

    def slopes(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self.answers(x)[:, 0], self.grid.gradient(x)

    def vetted(self, x: Tensor) -> tuple[Tensor, np.ndarray]:
        answers = self.answers(x)
        return answers, ~self.yardstick.allows(self.grid.errors(x).numpy(), answers.numpy())

    def examine(self, first: Tensor, rng: np.random.Generator, deadline: float) -> Findings:
        equations = self.equations
        x = equations.draw(CHECKED, rng, self.problem.edges() / 2)
        x = torch.cat([first, corners(equations, x, 16, rng), x])
        shown = x[:SHOWN]
        table = tables.beside(
            equations, shown, self.answers(shown).numpy(), self.grid.errors(shown).numpy(), "error"
        )
        return Findings(
            grids.refinement(equations, self.grid, x, self.yardstick), {"checked_states": table}
        )

    def path(self, x: Tensor, length: float, rng: np.random.Generator, checked: bool) -> Simulation:
        t, states = tables.drawn(GridPolicy(self.problem, self.grid), x, length, rng)
        checks = grids.refinement(self.equations, self.grid, x, self.yardstick) if checked else []
        return Simulation(tables.dated(self.equations, t, states, self.answers(states)), checks)
