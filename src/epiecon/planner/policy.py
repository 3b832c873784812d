"""What a planner's network says: its answers at states, its paths and where they come to rest."""

import numpy as np
import pandas as pd
import torch

from epiecon.hjb.simulation import follow, realised_utility
from epiecon.hjb.value import ValueFunction
from epiecon.numerics.arrays import Array, Floats
from epiecon.numerics.autograd import derivative
from epiecon.numerics.ode import Paths
from epiecon.planner.model import MIN_I, Control, Planner, State
from epiecon.planner.paths import dates, path_table
from epiecon.planner.saddle_path import horizon
from epiecon.planner.steady_state import SteadyState, attractors


def encode(k: Array, s: Array, i: Array, parameters: Array = ()) -> Floats:
    """Rows of the problem's states."""
    k, s, i = (part.ravel() for part in np.broadcast_arrays(k, s, i))
    columns = np.broadcast_to(parameters, (len(k), np.shape(parameters)[-1]))
    return np.column_stack([k, s, np.log(np.maximum(i, MIN_I)), columns])


def answers(value: ValueFunction, x: Floats) -> Floats:
    """Columns of value, c and h."""
    states = value.tensor(x)
    jet = value.jet(states)
    return (
        torch.column_stack([jet.value, value.problem.controls(states, jet)]).cpu().double().numpy()
    )


def step_limit(quarters: float) -> int:
    """Enough for every wave, while a wild policy is soon given up."""
    return int(3000 + 4 * quarters)


def simulated(
    value: ValueFunction, x: Floats, models: list[Planner], at_least: float = 0.0
) -> tuple[Paths, Floats]:
    """Paths, and the utility that each earns. The value of its end owes nothing to the network."""
    ends = [attractors(model) for model in models]
    quarters = [
        max(horizon(m, end[0], digits=6), at_least) for m, end in zip(models, ends, strict=True)
    ]
    steady = ends[0][0]
    scale = [steady.k, 1, 10, *[np.inf] * (x.shape[1] - 3), steady.marginal[0] * steady.k / 100]
    steps = step_limit(max(quarters))
    paths = follow(value, x, np.array(quarters), 1e-7 * np.array(scale), max_steps=steps)

    def final_value(last: Floats) -> Floats:
        levels = np.column_stack([last[:, :2], np.exp(last[:, 2])])
        nearest = [
            min(candidates, key=lambda steady: np.abs(steady.levels - level)[1:].sum())
            for candidates, level in zip(ends, levels, strict=True)
        ]
        return np.array(
            [end.nearby_value(*level) for end, level in zip(nearest, levels, strict=True)]
        )

    return paths, realised_utility(paths, final_value)


def tabulate(value: ValueFunction, paths: Paths, quarters: float) -> pd.DataFrame:
    """The first path, as far as it got."""
    t = dates(quarters)
    t = t[t <= paths.t[-1, 0]]
    x = (paths.spline(0)(t) if len(t) > 1 else paths.y[:1, 0])[:, :-2]
    level, c, h = answers(value, x).T
    return path_table(t, State(*x[:, :3].T), level, Control(c, h))


def rest_point(value: ValueFunction, steady: SteadyState, parameters: Floats) -> Floats:
    """The k, s and i at which the network's policy stops the economy: Newton from `steady`."""
    moving = 3 if steady.i > 0 else 2
    x = value.tensor(encode(steady.k, steady.s, steady.i or 1e-6, parameters))
    for _ in range(6):
        with torch.enable_grad():
            x = x.detach().requires_grad_()
            drift = value.problem.drift(x, value.controls(x))[:, :moving]
            jacobian = derivative(drift, x)[0, :, :moving]
        x = x.detach()
        x[0, :moving] -= torch.linalg.solve_ex(jacobian, drift[0].detach()).result
    return np.array([float(x[0, 0]), float(x[0, 1]), float(x[0, 2].exp()) if steady.i > 0 else 0.0])
