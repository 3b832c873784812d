"""A model's states as tensors, and the coordinates in which its domain is a cube.

A row of states holds them in the declared order, then the parameters of a family, and then the
time if the horizon is finite.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from epiecon.model.declaration import Discrete, State
from epiecon.model.layout import TIME, Layout
from epiecon.numerics.arrays import Floats
from epiecon.runs.errors import InputError, suggest

TINY = 1e-300
"""Keeps the logarithm of a state at its min finite."""


class _Labelled(Tensor):
    """A discrete state. A plain tensor would silently differ from every label."""

    __torch_function__: Any = torch._C._disabled_torch_function_impl
    __hash__ = Tensor.__hash__
    number_of: Callable[[str], float]

    def __eq__(self, other: Any) -> Any:
        return super().__eq__(self.number_of(other) if isinstance(other, str) else other)

    def __ne__(self, other: Any) -> Any:
        return super().__ne__(self.number_of(other) if isinstance(other, str) else other)


class Named:
    """`x.k` or `x["k"]`. The points are the last axis, so a vector is (size, points)."""

    def __init__(self, layout: Layout, rows: Tensor, depth: int = 1) -> None:
        self._layout, self._rows, self._depth = layout, rows, depth

    def __getitem__(self, name: str) -> Any:
        place = self._layout.place(name)
        part = self._rows[..., place]
        if self._depth > 1:
            return Named(self._layout, part.movedim(1, -1))
        part = part.movedim(0, -1) if part.dim() > 1 else part
        discrete = isinstance(place, int) and isinstance(self._layout.owners[place], Discrete)
        if discrete and type(part) is Tensor:
            part.__class__ = _Labelled  # in place, so that a recording of the operations follows it
            vars(part)["number_of"] = partial(number_of, self._layout, name)
        return part

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        self.__dict__[name] = self[name]
        return self.__dict__[name]

    def by(self, state: str, /, **values: Any) -> Tensor:
        """The value for the label that a discrete state has at each point; 0 if none is given."""
        total = torch.zeros_like(self[state])
        for label, value in values.items():
            total = total + (self[state] == number_of(self._layout, state, label)).to(total) * value
        return total


def number_of(layout: Layout, state: str, label: str) -> float:
    labels = getattr(layout.owners[layout.indices([state])[0]], "labels", {})
    if label not in labels:
        raise InputError(f"the state '{state}' has no label '{label}'. {suggest(label, labels)}")
    return labels[label]


class Space(Layout):
    """The coordinate z runs from -1 to 1 over the domain, in logarithms above an unreached min."""

    def __init__(
        self,
        declared: Mapping[str, State | Discrete],
        horizon: float | None,
        fixed: Sequence[str] = (),
    ) -> None:
        time = {} if horizon is None else {TIME: State(0, horizon)}
        super().__init__("state", {**declared, **time})
        self.horizon, self.size = horizon, len(self.columns)
        ends = [_ends(*pair) for pair in zip(self.columns, self.owners, strict=True)]
        self.low, self.high, self.min, self.max = torch.tensor(ends, dtype=torch.float64).T
        self.levels = {
            column: torch.tensor(owner.numbers, dtype=torch.float64)
            for column, owner in enumerate(self.owners)
            if isinstance(owner, Discrete)
        }
        self.combinations = math.prod(map(len, self.levels.values()))
        self.labels = {
            self.columns[c]: self.owners[c].labels for c in self.levels if self.owners[c].labels
        }
        self.fixed = self.indices(fixed)
        """The columns that hold the parameters of a family."""
        still = {*self.levels, *self.fixed}
        self.moving = [c for c in range(self.size - len(time)) if c not in still]
        """The columns that have a drift of the model's own."""
        self.passes = {
            (column, inward): kind
            for column, owner in enumerate(self.owners)
            for inward, kind in _passes(self.columns[column], owner).items()
        }
        """What a limit does that controls need not respect, by its column and inward direction."""
        self.logged = self.min.isfinite() & (self.min < self.low)
        self.logged[[column for column, inward in self.passes if inward > 0]] = False
        self._origin = torch.where(self.logged, self.min, 0)
        low, high = self._straight(self.low), self._straight(self.high)
        self._middle, self.half = (low + high) / 2, (high - low) / 2
        self.floor = torch.where(self.logged, -math.inf, self.min)
        self.walls = [
            (column, float(limit[column]), inward)
            for limit, inward in ((self.floor, 1), (self.max, -1))
            for column in self.moving
            if limit[column].isfinite()
        ]
        """Limits that a path can reach: the column, its level, and the direction back inside."""

    def describe(self, row: Any) -> str:
        parts = []
        for name, level in zip(self.columns, map(float, row), strict=True):
            labels = {number: label for label, number in self.labels.get(name, {}).items()}
            parts.append(f"{name} = {labels.get(level, f'{level:.4g}')}")
        return ", ".join(parts)

    def coordinates(self, x: Tensor) -> Tensor:
        return (self._straight(x) - self._middle) / self.half

    def states(self, z: Tensor) -> Tensor:
        straight = self._middle + self.half * z
        return torch.where(self.logged, self._origin + (straight * self.logged).exp(), straight)

    def stretch(self, x: Tensor) -> Tensor:
        """dx/dz"""
        return self.half * torch.where(self.logged, x - self._origin, 1)

    def state(self, column: int, z: Floats) -> Floats:
        """As `states`, for one column of many points."""
        straight = float(self._middle[column]) + float(self.half[column]) * z
        return float(self._origin[column]) + np.exp(straight) if self.logged[column] else straight

    def slope(self, column: int, x: Floats) -> Floats | float:
        """As `stretch`, for one column."""
        half = float(self.half[column])
        return half * (x - float(self._origin[column])) if self.logged[column] else half

    def settled(self, x: Tensor) -> Tensor:
        """Within the limits, on a limit if within rounding of it, and discrete where it must be."""
        x = x.clone()
        for column, level, inward in self.walls:
            gap = inward * (x[:, column] - level) / (self.high - self.low)[column]
            x[gap < 1e-12, column] = level
        for column, levels in self.levels.items():
            x[:, column] = levels[(x[:, column, None] - levels).abs().argmin(1)]
        return x

    def on_limit(self, x: Tensor, kind: str) -> Tensor:
        """The inward direction for each state that is on a limit of this kind, and else 0."""
        found = torch.zeros_like(x)
        for column, level, inward in self.walls:
            if self.passes.get((column, inward)) == kind:
                found[inward * (x[:, column] - level) <= 0, column] = inward
        return found

    def from_cube(self, unit: Tensor) -> Tensor:
        x = self.states(2 * unit - 1).clamp(self.low, self.high)
        for column, levels in self.levels.items():
            x[:, column] = levels[(unit[:, column] * len(levels)).long().clamp_max(len(levels) - 1)]
        return self.settled(x)

    def contains(self, x: Tensor) -> Tensor:
        return (self.coordinates(x).abs() <= 1 + 1e-6).all(1)

    def _straight(self, x: Tensor) -> Tensor:
        if not self.logged.any():
            return x
        return torch.where(
            self.logged, torch.where(self.logged, x - self._origin, 1).add(TINY).log(), x
        )


def _passes(name: str, state: State | Discrete) -> dict[int, str]:
    found = {}
    for inward, end in ((1, "min"), (-1, "max")):
        if (kind := getattr(state, f"at_{end}", None)) is None:
            continue
        if kind not in ("reflects", "absorbs"):
            raise InputError(f"at_{end} of '{name}' is 'reflects' or 'absorbs', and not {kind!r}.")
        if getattr(state, end) in (None, -inward * math.inf):
            raise InputError(f"The state '{name}' has at_{end}, so it needs a {end}.")
        found[inward] = kind
    return found


def _ends(name: str, state: State | Discrete) -> tuple[float, float, float, float]:
    if isinstance(state, Discrete):
        try:
            values = state.numbers
        except (TypeError, ValueError):
            values = []
        if len(set(values)) != len(values) or len(values) < 2 or not math.isfinite(sum(values)):
            wanted = "two or more different numbers, or labels"
            raise InputError(f"The state '{name}' needs a list of {wanted}.")
        return values[0], values[-1], values[0], values[-1]
    least = -math.inf if state.min is None else state.min
    most = math.inf if state.max is None else state.max
    ends = (state.low, state.high, least, most)
    if not all(isinstance(end, Real) or getattr(end, "ndim", 1) == 0 for end in ends):
        raise InputError(f"The ends of the state '{name}' must be numbers, but it is {state}.")
    low, high, least, most = map(float, ends)
    if not (least <= low < high <= most and math.isfinite(high - low)):
        raise InputError(f"The state '{name}' needs min ≤ low < high ≤ max, but it is {state}.")
    return low, high, least, most
