"""What happens before the first step: the baseline, the scales, and a fit to the anchors."""

import numpy as np
import torch

from epiecon.hjb.declared.gridded import anchor_to_grid
from epiecon.hjb.declared.problem import DeclaredValue
from epiecon.hjb.gauss_newton import LevenbergMarquardt
from epiecon.hjb.least_squares import LeastSquares

FITTED_ROWS, FITTING_STEPS, CLOSE_ENOUGH = 2000, 40, 1e-6


def make_ready(
    value: DeclaredValue,
    fitted: bool,
    rng: np.random.Generator,
    deadline: float = np.inf,
    gridded: bool = True,
) -> None:
    """`fitted` is whether the baseline may be more than a constant or logarithms.

    If `gridded`, a model with shocks and no anchors gets them from a grid, by the deadline.
    """
    problem = value.problem
    problem.calibrate(fitted)
    shocked = problem.stochastic or problem.jumping
    if gridded and shocked and problem.anchors is None and not problem.exact:
        anchor_to_grid(problem, rng, deadline)
    # Paths under the baseline may stray far, so they do not set the inputs' scale.
    x = problem.equations.draw(4096, rng)
    if problem.anchors is not None:
        problem.follow_anchors()
        x = torch.cat([x, problem.anchors.some(1024, rng).x])
    value.standardise(x)
    value.spread *= 2 * max(problem.space.size / 2, 1) ** 0.25
    if problem.anchors is not None:
        _fit_anchors(value, rng)


def _fit_anchors(value: DeclaredValue, rng: np.random.Generator) -> None:
    problem = value.problem
    assert problem.anchors is not None
    count = min(max(FITTED_ROWS, 3 * value.network.size()), 4 * len(problem.anchors.x))
    some = problem.anchors.some(count, rng)
    scale = problem.size(some.x) / problem.importance(some.x)
    # An exact baseline stays as it is, and otherwise the least certain anchors count least.
    slack = 2.0 if problem.exact else 0.0
    scale = scale + some.error / 0.01
    system = LeastSquares(
        value, [some.condition(problem.space, scale, slack, rng)], curvature=False
    )
    optimizer = LevenbergMarquardt(value.network.parameters(), damping=1e-2)
    for _ in range(FITTING_STEPS):
        if optimizer.step(lambda: system) < CLOSE_ENOUGH**2:
            break
