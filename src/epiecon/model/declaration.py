"""The words in which a user states a model."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import torch

from epiecon.runs.errors import InputError, suggest

PLAIN_TYPES = (int, float, str, list, tuple, np.number, np.ndarray, torch.Tensor)


@dataclass(frozen=True)
class State:
    """A continuous state, with answers wanted from `low` to `high`.

    `min` and `max` are limits that it cannot pass. A `min` below `low` is approached but never
    reached, as zero is by capital; one equal to `low` can bind, as a borrowing limit does.
    `size` makes it a vector.
    """

    low: float
    high: float
    _: KW_ONLY
    min: float | None = None
    max: float | None = None
    size: int | None = None


@dataclass(frozen=True)
class Discrete:
    """A state that takes one of a few numbers, and changes only by jumps."""

    values: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class Control:
    """A choice. A bound is a number or a function of the states, and `size` makes it a vector."""

    min: float | Callable[[Any], Any] | None = None
    max: float | Callable[[Any], Any] | None = None
    size: int | None = None


@dataclass(frozen=True)
class Jump:
    """At the Poisson `rate`, the states named in `to` take new values."""

    rate: Any
    to: Mapping[str, Any]


class Model:
    """Maximise the expected discounted pay-off, in continuous time.

    Class attributes that are numbers, text or arrays are parameters, and keywords change them.
    In the methods, `x.NAME` is a state and `u.NAME` a control, as tensors over many points.

    Required:
        states(self)                  {name: State or Discrete}
        controls(self)                {name: Control}
        payoff(self, x, u)            the flow of utility
        drift(self, x, u)             {state: rate of change}
        discount                      a number, or a method of x
    Optional:
        diffusion(self, x, u)         {state: volatility}, or {state: {shock: loading}}
        jumps(self, x, u)             [Jump]
        feasible(self, x)             False where the states are impossible together
        horizon                       the last date; `x.t` is then the time
        terminal(self, x)             the pay-off at that date
        best_controls(self, x, dv, ddv)   {control: its closed form}
        steady_state(self)            {state: a guess}
        value_guess(self, x)          the function that training starts from
    """

    def __init__(self, **parameters: Any) -> None:
        defaults = default_parameters(type(self))
        for name in (name for name in parameters if name not in defaults):
            hint = suggest(name, defaults) if defaults else "It has none."
            raise InputError(f"{type(self).__name__} has no parameter '{name}'. {hint}")
        for name, default in defaults.items():
            setattr(self, name, _converted(name, parameters.get(name, default), default))

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in parameters_of(self).items())
        return f"{type(self).__name__}({listed})"


def default_parameters(model: type[Model]) -> dict[str, Any]:
    names = dict.fromkeys(name for base in reversed(model.__mro__) for name in vars(base))
    found = {name: inspect.getattr_static(model, name) for name in names if name[0] != "_"}
    return {name: value for name, value in found.items() if isinstance(value, PLAIN_TYPES)}


def parameters_of(model: Model) -> dict[str, Any]:
    """As plain values, which a config can hold."""
    values = {name: getattr(model, name) for name in default_parameters(type(model))}
    return {name: v.tolist() if hasattr(v, "tolist") else v for name, v in values.items()}


def _converted(name: str, value: Any, default: Any) -> Any:
    """Text and truth values stay as they are, and arrays become tensors of doubles."""
    for kind, wanted in ((str, "text"), (bool, "true or false")):
        if isinstance(default, kind):
            if not isinstance(value, kind):
                raise InputError(f"The parameter '{name}' must be {wanted}, but is {value!r}.")
            return value
    if isinstance(value, str):  # a quoted number, which the built-in models take too
        with suppress(ValueError):
            value = int(value) if value.strip().isdigit() else float(value)
    try:
        array = np.asarray(value.tolist() if isinstance(value, torch.Tensor) else value)
    except ValueError:
        array = np.asarray(None)
    scalar = isinstance(default, int | float | np.number) or getattr(default, "ndim", 1) == 0
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all() or scalar != (array.ndim == 0):
        wanted = "a finite number" if scalar else "an array of finite numbers"
        raise InputError(f"The parameter '{name}' must be {wanted}, but is {value!r}.")
    return array.item() if scalar else torch.tensor(array, dtype=torch.float64)
