"""A range of calibrations that one network solves, and the landmarks that move with them."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from epiecon.model.declaration import Model, State
from epiecon.model.layout import Variables
from epiecon.model.parameters import parameters_of
from epiecon.model.returns import asked
from epiecon.numerics.sobol import unit_cube
from epiecon.runs.errors import InputError, suggest

Ranges = Mapping[str, tuple[float, float]]
DEGREE, MIN_MEMBERS = 4, 64


class Family:
    """A single model is a family with no parameters and one member."""

    def __init__(self, model: Model, ranges: Ranges) -> None:
        self.ranges, known = dict(ranges), parameters_of(model)
        for name in ranges:
            if type(known.get(name)) not in (int, float) or name == "horizon":
                numbers = [key for key, level in known.items() if type(level) in (int, float)]
                hint = suggest(name, set(numbers) - {"horizon"})
                raise InputError(f"'family.{name}' is not a parameter that can vary. {hint}")
            try:
                for end in ranges[name]:
                    model.replace(**{name: end})
            except InputError as error:
                raise InputError(f"In 'family': {error}") from None
        self.ends = np.array(list(self.ranges.values()), dtype=float).reshape(-1, 2)
        self.parameters = np.clip([known[name] for name in ranges], *self.ends.T)
        """Reports show one member: the model's own parameters, brought into their ranges."""
        self.usual: Any = model.replace(**self._named(self.parameters)) if ranges else copy(model)
        self.coefficients: Any = None
        """Of a polynomial in the parameters through each landmark."""
        if getattr(model, "landmarks", None):
            exact = [asked(member, "landmarks") for member in self.members]
            self.names, table = list(exact[0]), [list(found.values()) for found in exact]
            self.largest = Variables(**dict(zip(self.names, np.max(table, 0), strict=True)))
            basis = self._basis(torch.from_numpy(self.places))
            fit = torch.linalg.lstsq(basis, basis.new_tensor(table), driver="gelsd")
            self.adopt(fit.solution.clone())

    def adopt(self, coefficients: Tensor) -> None:
        """A checkpoint keeps the landmarks that it was trained with."""
        self.coefficients = coefficients
        self._mark(self.usual, self.parameters)

    def member(self, parameters: Any) -> Any:
        if not self.ranges:
            return self.usual
        return self._mark(self.usual.replace(**self._named(parameters)), parameters)

    @cached_property
    def places(self) -> np.ndarray:
        """The parameters of some members that fill the ranges."""
        if not self.ranges:
            return np.zeros((1, 0))
        count = max(MIN_MEMBERS, 2 * len(self._powers))
        unit = unit_cube(count, len(self.ranges), np.random.default_rng(0), edges=0.2)
        return self.ends[:, 0] + unit * np.diff(self.ends).T

    @cached_property
    def members(self) -> list[Any]:
        return [self.member(row) for row in self.places]

    def at(self, parameters: Tensor) -> Any:
        """The model with a row of parameters for each point."""
        model = copy(self.usual)
        vars(model).update(zip(self.ranges, parameters.T, strict=True))
        if self.coefficients is not None:
            model.at = _OnDemand(partial(self._landmarks, parameters), self.largest)
        return model

    def states(self) -> dict[str, Any]:
        """Ranges that cover those of every member, followed by the parameters'."""
        states = dict(self.usual.states())
        for corner in self._corners:
            for name, other in corner.states().items():
                own = states.get(name)
                if isinstance(own, State):
                    low, high = min(own.low, other.low), max(own.high, other.high)
                    own, other = (replace(s, low=low, high=high) for s in (own, other))
                if repr(own) != repr(other):
                    raise InputError(
                        f"The limits or values of the state '{name}' change within the family. "
                        "Only its low and high may."
                    )
                states[name] = own
        return states | {name: State(*ends) for name, ends in self.ranges.items()}

    def changes_bounds(self) -> bool:
        return any(m.controls() != self.usual.controls() for m in self._corners if self.ranges)

    @cached_property
    def _corners(self) -> list[Any]:
        return [self.member(corner) for corner in product(*self.ends)]

    def _mark(self, model: Any, parameters: Any) -> Any:
        if self.coefficients is not None:
            found = self._landmarks(torch.tensor(np.array([parameters], dtype=float)))
            model.at = Variables(**{name: float(level) for name, level in found.items()})
            model.at.largest = self.largest
        return model

    @cached_property
    def _powers(self) -> list[tuple[int, ...]]:
        every = product(range(DEGREE + 1), repeat=len(self.ranges))
        return [powers for powers in every if sum(powers) <= DEGREE]

    def _named(self, parameters: Any) -> dict[str, float]:
        return dict(zip(self.ranges, map(float, parameters), strict=True))

    def _landmarks(self, parameters: Tensor) -> dict[str, Tensor]:
        return dict(zip(self.names, (self._basis(parameters) @ self.coefficients).T, strict=True))

    def _basis(self, parameters: Tensor) -> Tensor:
        low, high = torch.from_numpy(self.ends).T
        # Beyond the ranges a polynomial soon goes wild.
        unit = ((2 * parameters - low - high) / (high - low)).clamp(-1.2, 1.2)
        ladder = torch.stack([unit**power for power in range(DEGREE + 1)], 2)
        basis = unit.new_ones(len(unit), len(self._powers))
        for column, powers in enumerate(zip(*self._powers, strict=True)):
            basis = basis * ladder[:, column, list(powers)]
        return basis


class _OnDemand:
    """Most equations use no landmark."""

    def __init__(self, find: Any, largest: Variables) -> None:
        self._find, self.largest = find, largest

    def __getattr__(self, name: str) -> Tensor:
        vars(self).update(self._find())
        return object.__getattribute__(self, name)
