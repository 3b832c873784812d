"""A declared model's answers as tables: at given states, along a path, and across the domain."""

from itertools import islice

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from epiecon.hjb.declared.problem import DeclaredValue
from epiecon.hjb.declared.walking import walk
from epiecon.model.space import TIME
from epiecon.verify.examination import answers
from epiecon.verify.improvement import Improvement
from epiecon.verify.trajectories import Trajectories

DATES, MAX_SIMULATED_STEPS = 401, 20_000


def at(value: DeclaredValue, x: Tensor) -> pd.DataFrame:
    equations = value.problem.equations
    columns = [*equations.space.columns, "value", *equations.choices.columns]
    return pd.DataFrame(torch.column_stack([x, answers(value, x)]).numpy(), columns=columns)


def improvement(value: DeclaredValue, step: Improvement) -> pd.DataFrame:
    better = [f"improved_{name}" for name in value.problem.equations.choices.columns]
    found = torch.column_stack([step.realised, step.better_u]).numpy()
    return pd.concat([at(value, step.x), pd.DataFrame(found, columns=["utility", *better])], axis=1)


def path(
    value: DeclaredValue,
    start: Tensor,
    length: float,
    followed: Trajectories | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The first of the followed paths as far as it got, or else one drawn with shocks."""
    space = value.problem.space
    if followed is None:
        walker = walk(value, start[:, None], rng, length, fineness=0.25)
        moments = list(islice(walker, MAX_SIMULATED_STEPS))
        t, x = np.array([float(m.t) for m in moments]), torch.cat([m.x for m in moments])
    elif (reached := min(length, followed.paths.t[-1, 0])) > 0:
        t = np.linspace(0, reached, DATES)
        x = followed.states(followed.paths.spline(0)(t))
    else:
        t, x = np.zeros(1), start
    table = at(value, x).drop(columns=TIME, errors="ignore")
    table.insert(0, TIME, t + (float(start[0, -1]) if space.horizon else 0))
    return table.assign(in_domain=space.contains(x).numpy())


def slices(value: DeclaredValue, start: Tensor) -> dict[str, dict[str, pd.DataFrame]]:
    """Along each of the first states, with the others as they start, for each discrete value."""
    equations, space = value.problem.equations, value.problem.space
    across = space.from_cube(torch.linspace(0, 1, 101).double()[:, None].repeat(1, space.size))
    cases = {"": start}
    for column, levels in islice(space.levels.items(), 1):
        name, index = space.columns[column], torch.tensor(column)
        cases = {f"{name} = {level:g}": start.index_fill(1, index, level) for level in levels[:8]}

    def along(column: int, case: Tensor) -> pd.DataFrame:
        x = case.repeat(len(across), 1)
        x[:, column] = across[:, column]
        x = x[equations.feasible(x)]
        return at(value, x if len(x) else start)

    columns = space.moving[:3] + [space.size - 1] * bool(space.horizon) or [0]
    return {
        space.columns[c]: {name: along(c, case) for name, case in cases.items()} for c in columns
    }
