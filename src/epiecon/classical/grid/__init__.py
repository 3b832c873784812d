"""The upwind grid, for a declared model with up to three continuous states."""

from epiecon.classical.grid.refinement import fits_grid, solve_grid
from epiecon.classical.grid.solution import GridSolution

__all__ = ["GridSolution", "fits_grid", "solve_grid"]
