"""What a user's methods return, as tensors. Whatever goes wrong in them is named."""

import inspect
import math
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import wraps
from numbers import Real
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from epiecon.model.declaration import Within
from epiecon.model.layout import Layout
from epiecon.model.space import number_of
from epiecon.runs.checks import Check
from epiecon.runs.errors import ConvergenceError, InputError

USE_TORCH = "Use torch.log, torch.exp and torch.where in place of NumPy, math and `if`."
TENSOR_COMPLAINTS = ("numpy", "Python scalars", "converted to Scalar", "Boolean value of Tensor")


def blamed(method: Callable[..., Any]) -> Any:
    """Turn an exception in the user's method of the same name into a message about it."""
    name = method.__name__.removesuffix("_units").removesuffix("_shocks").removesuffix("_at")

    @wraps(method)
    def call(self: Any, *arguments: Any) -> Any:
        try:
            return method(self, *arguments)
        except Exception as error:
            raise InputError(f"In {self.name}.{name}{explained(error)}") from error

    return call


def arguments(given: Any) -> int:
    """How many a function requires. A number requires none."""
    with suppress(TypeError, ValueError):
        found = inspect.signature(given).parameters.values() if callable(given) else ()
        return sum(p.kind <= p.POSITIONAL_OR_KEYWORD and p.default is p.empty for p in found)
    return 0


def asked(model: Any, method: str, *arguments: Any) -> Any:
    """The result of one of the user's methods that take no rows."""
    try:
        return RESULTS.get(method, lambda given: given)(getattr(model, method)(*arguments))
    except ConvergenceError:
        raise
    except Exception as error:
        raise InputError(f"In {type(model).__name__}.{method}{explained(error)}") from error


def _checks(given: Any) -> list[Check]:
    if not isinstance(given, list | tuple) or not all(isinstance(c, Check) for c in given):
        raise InputError("it must return a list of Check(name, value, tolerance).")
    return list(given)


def _tolerances(given: Any) -> Mapping[str, Any]:
    for name, own in mapping(given).items():
        limit = own.limit if isinstance(own, Within) else own
        if not (isinstance(limit, Real) and 0 < float(limit) < math.inf):
            raise InputError(f"'{name}' needs a positive number, but has {own!r}.")
    return given


RESULTS: dict[str, Callable[[Any], Any]] = {"own_checks": _checks, "error_tolerances": _tolerances}


def explained(error: Exception) -> str:
    """The user's line on which it arose, and what it says."""
    frames = traceback.extract_tb(error.__traceback__)
    foreign = (Path(__file__).parents[1].as_posix(), "/site-packages/", "<frozen")
    lines = [
        f.lineno for f in frames if not any(p in f.filename.replace("\\", "/") for p in foreign)
    ]
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if any(complaint in text for complaint in TENSOR_COMPLAINTS):
        text = f"a state or control is a tensor over many points. {USE_TORCH} ({text})"
    return f", line {lines[-1]}: {text}" if lines else f": {text}"


def mapping(given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a dict by name, but got a {type(given).__name__}.")
    return given


def numbers(given: Any, x: Tensor, name: str, *size: int) -> Tensor:
    """Spread over the points of x."""
    if type(given) is Tensor and given.dtype == x.dtype and given.shape == (*size, x.shape[0]):
        return given
    try:
        tensor = torch.as_tensor(given, dtype=x.dtype)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be a number or a tensor, but is {given!r:.60}.") from None
    try:
        return tensor.expand(*size, len(x))
    except RuntimeError:
        shapes = f"{tuple(tensor.shape)}, where {(*size, len(x))} is needed"
        raise InputError(f"{name} has the shape {shapes}: the last axis is the points.") from None


def rows(layout: Layout, given: Mapping[str, Any], x: Tensor, default: Tensor | float) -> Tensor:
    for name in given:
        layout.place(name)
    if not isinstance(default, Tensor):
        default = x.new_tensor(default).expand(len(x), len(layout.columns))
    parts = []
    for name, place in layout.places.items():
        if name not in given:
            parts.append(default[:, place] if isinstance(place, slice) else default[:, place, None])
        elif isinstance(place, slice):
            parts.append(numbers(given[name], x, f"'{name}'", place.stop - place.start).T)
        else:
            entry = given[name]
            entry = number_of(layout, name, entry) if isinstance(entry, str) else entry
            parts.append(numbers(entry, x, f"'{name}'")[:, None])
    return torch.cat(parts, 1)
