"""The states that a user asks about. An impossible one is refused."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from epiecon.model.equations import Equations
from epiecon.model.layout import TIME
from epiecon.model.returns import asked
from epiecon.runs.errors import InputError, suggest
from epiecon.runs.refusal import Where, refuse
from epiecon.tables import read_table


def column_kinds(equations: Equations) -> dict[str, str]:
    space = equations.space
    return {name: "text" if name in space.labels else "number" for name in space.columns}


def encode(equations: Equations, states: pd.DataFrame, where: Where) -> Tensor:
    space = equations.space
    numbers = {name: _numbered(states, name, known, where) for name, known in space.labels.items()}
    x = torch.tensor(states[space.columns].assign(**numbers).to_numpy(float))
    for column, name in enumerate(space.columns):
        level, least, most = x[:, column], float(space.min[column]), float(space.max[column])
        if space.horizon and name == TIME:
            least, most = 0, space.horizon
        rules = {f"be at least {least:g}": level < least, f"be at most {most:g}": level > most}
        if space.logged[column] and not space.owners[column].vanishes:
            rules = {f"be above {least:g}": level <= least, **rules}
        if column in space.levels:
            values = space.levels[column]
            listed = ", ".join(f"{value:g}" for value in values)
            rules = {f"be one of {listed}": ~level[:, None].isclose(values, 1e-5, 0).any(1)}
        for rule, wrong in rules.items():
            refuse(wrong.numpy(), states, [name], f"'{name}' must {rule}", where)
        if column in space.fixed and len(x):
            _require_parameter(equations, name, level, where)
    x = space.settled(x)
    _require_feasible(equations, x, states, where)
    return x


def first_state(equations: Equations, given: Mapping[str, Any], complete: bool) -> Tensor:
    """The name of a vector stands for each entry that is not named.

    Unless given, time is 0, a parameter is the model's own, and another state is at the model's
    `usual_start` or a quarter of the way up its range.
    """
    space = equations.space
    for name in (name for name in given if name not in (*space.columns, *space.places)):
        raise InputError(f"The model has no state '{name}'. {suggest(name, space.columns)}")
    row = dict(zip(equations.family.ranges, equations.family.parameters.tolist(), strict=True))
    row |= {TIME: 0.0} if space.horizon else {}
    if not complete:
        usual = space.from_cube(torch.full((1, space.size), 0.25).double())
        if not equations.feasible(usual):
            usual = equations.draw(1, np.random.default_rng(0))
        row = dict(zip(space.columns, usual[0].tolist(), strict=True)) | row
        if equations.has("usual_start"):
            row |= space.by_column(asked(equations.model, "usual_start"))
    row |= space.by_column(given)
    for name in (name for name in space.columns if name not in row):
        raise InputError(f"The first state lacks '{name}'.")
    states = read_table(pd.DataFrame([row]), column_kinds(equations)).frame
    return encode(equations, states, lambda _: "The first state")


def _numbered(states: pd.DataFrame, name: str, labels: Mapping[str, float], where: Where) -> Any:
    """A label in any letter case, or the number that it stands for."""
    cells = states[name].astype(str)
    found = cells.str.casefold().map({label.casefold(): n for label, n in labels.items()})
    found = cells.map(labels).fillna(found).fillna(pd.to_numeric(cells, errors="coerce"))
    rule = f"'{name}' must be one of {', '.join(labels)}"
    refuse(~found.isin(labels.values()), states, [name], rule, where)
    return found


def _require_parameter(equations: Equations, name: str, level: Tensor, where: Where) -> None:
    for row in (int(level.argmin()), int(level.argmax())):
        try:
            equations.model.replace(**{name: float(level[row])})
        except InputError as error:
            raise InputError(f"{where(row)}: {error}") from None


def _require_feasible(equations: Equations, x: Tensor, states: pd.DataFrame, where: Where) -> None:
    """The message repeats the method's docstring, and the entries of a vector that break it."""
    space, allowed = equations.space, equations.feasible_units(x)
    told = (getattr(equations.model, "feasible", None).__doc__ or "").strip().rstrip(".")
    rule = f"the state must pass {equations.name}.feasible" + f" ({told})" * (0 < len(told) < 100)
    for unit, row in enumerate(allowed):
        shown: list[int] = []
        for own in (space.indices([name]) for name in space.places):
            shown += [own[unit]] if len(own) == len(allowed) else own
        refuse(~row.numpy(), states, [space.columns[c] for c in shown], rule, where)
