"""The states that a user asks about. An impossible one is refused."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from epiecon.model.equations import Equations
from epiecon.model.space import TIME
from epiecon.runs.errors import InputError, suggest
from epiecon.runs.refusal import Where, refuse
from epiecon.tables import read_table


def encode(equations: Equations, states: pd.DataFrame, where: Where) -> Tensor:
    space = equations.space
    x = torch.tensor(states[space.columns].to_numpy(float))
    for column, name in enumerate(space.columns):
        level, least, most = x[:, column], float(space.min[column]), float(space.max[column])
        if space.horizon and name == TIME:
            least, most = 0, space.horizon
        rules = {f"be at least {least:g}": level < least, f"be at most {most:g}": level > most}
        if space.logged[column]:
            rules = {f"be above {least:g}": level <= least, **rules}
        if column in space.levels:
            values = space.levels[column]
            listed = ", ".join(f"{value:g}" for value in values)
            rules = {f"be one of {listed}": ~level[:, None].isclose(values, 1e-5, 0).any(1)}
        for rule, wrong in rules.items():
            refuse(wrong.numpy(), states, [name], f"'{name}' must {rule}", where)
    x, rule = space.settled(x), f"the state must pass {equations.name}.feasible"
    refuse(~equations.feasible(x).numpy(), states, space.columns, rule, where)
    return x


def first_state(equations: Equations, given: Mapping[str, Any], complete: bool) -> Tensor:
    """Unless given, time is 0 and another state lies a quarter of the way up its range."""
    space = equations.space
    for name in (name for name in given if name not in space.columns):
        raise InputError(f"The model has no state '{name}'. {suggest(name, space.columns)}")
    missing = [name for name in space.columns if name not in given and name != TIME]
    if complete and missing:
        raise InputError(f"The first state lacks '{missing[0]}'.")
    usual = space.from_cube(torch.full((1, space.size), 0.25).double())
    if not equations.feasible(usual):
        usual = equations.draw(1, np.random.default_rng(0))
    row = dict(zip(space.columns, usual[0].tolist(), strict=True))
    row |= ({TIME: 0.0} if space.horizon else {}) | dict(given)
    states = read_table(pd.DataFrame([row]), dict.fromkeys(row, "number")).frame
    return encode(equations, states, lambda _: "The first state")
