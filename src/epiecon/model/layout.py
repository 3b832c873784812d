"""Where a model's named variables sit in a row. This module does not load torch."""

from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from epiecon.model.declaration import Control, Discrete, State
from epiecon.numerics.arrays import Array, Floats
from epiecon.runs.errors import InputError, suggest

TIME = "t"
RESERVED = (TIME, "value", "in_domain")


class Variables(SimpleNamespace):
    """`x.k` or `x["k"]`."""

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)


class Layout:
    """The columns of the states, or of the controls."""

    def __init__(self, what: str, declared: Mapping[str, Any]) -> None:
        self.what = what
        self.places: dict[str, int | slice] = {}
        self.columns: list[str] = []
        self.owners: list[Any] = []
        """The declaration behind each column."""
        for name, variable in declared.items():
            size, first = getattr(variable, "size", None), len(self.columns)
            if size is not None and not (isinstance(size, int) and size > 0):
                raise InputError(f"The size of the {what} '{name}' must be a whole number above 0.")
            self.places[name] = slice(first, first + size) if size else first
            self.columns += [f"{name}{n + 1}" for n in range(size)] if size else [name]
            self.owners += [variable] * (size or 1)

    def place(self, name: str) -> int | slice:
        if name not in self.places:
            hint = suggest(str(name), self.places)
            if name == TIME:
                hint = "Time is a state only in a model with a horizon."
            raise InputError(f"there is no {self.what} '{name}'. {hint}")
        return self.places[name]

    def indices(self, names: Iterable[str]) -> list[int]:
        return [int(c) for name in names for c in np.r_[self.place(name)]]

    def named(self, columns: Array) -> "Variables":
        """From an array with a row for each column."""
        return Variables(**{name: columns[place] for name, place in self.places.items()})

    def stacked(self, given: Mapping[str, Any], points: int = 1) -> Floats:
        """The reverse of `named`. A number stands for all points, and all entries of a vector."""
        found = np.empty((len(self.columns), points))
        for name, place in self.places.items():
            found[place] = given[name]
        return found

    def by_column(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """A vector's name stands for those of its columns that are not named themselves."""
        found: dict[str, Any] = {}
        for name in (name for name in given if name not in self.columns):
            own = [self.columns[column] for column in self.indices([name])]
            found |= zip(own, np.broadcast_to(given[name], len(own)).tolist(), strict=True)
        return found | {name: level for name, level in given.items() if name in self.columns}

    def describe(self, row: Array) -> str:
        return ", ".join(f"{name} = {v:.4g}" for name, v in zip(self.columns, row, strict=True))


def require_sound_names(states: Any, controls: Any) -> None:
    kinds = {"states": (states, (State, Discrete)), "controls": (controls, (Control,))}
    for method, (declared, allowed) in kinds.items():
        wanted = " or ".join(kind.__name__ for kind in allowed)
        if not isinstance(declared, Mapping) or not declared:
            raise InputError(f"{method}() must return a dict from names to {wanted}.")
        for name, variable in declared.items():
            if not (isinstance(name, str) and name.isidentifier()) or name[0] == "_":
                raise InputError(f"{method}(): {name!r} is not a name that `x.NAME` can reach.")
            if not isinstance(variable, allowed):
                raise InputError(f"{method}(): '{name}' must be a {wanted}, but is {variable!r}.")
    # The table reader ignores the case of a header.
    seen = dict.fromkeys(RESERVED, "a column of the results")
    for layout in (Layout("state", states), Layout("control", controls)):
        vectors = [name for name, place in layout.places.items() if isinstance(place, slice)]
        for name in layout.columns + vectors:
            key = name.lower() if layout.what == "state" else name
            if key in seen:
                raise InputError(f"The {layout.what} '{name}' has the name of {seen[key]}.")
            seen[key] = seen[name] = f"the {layout.what} '{name}'"
