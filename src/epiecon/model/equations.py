"""A declaration's methods as functions of rows. Whatever goes wrong in them is named."""

import difflib
import math
import traceback
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from epiecon.model.declaration import Jump, Model, State
from epiecon.model.space import TIME, Layout, Named, Space, require_sound_names
from epiecon.numerics.sobol import unit_cube
from epiecon.runs.errors import InputError

REQUIRED = ("states", "controls", "payoff", "drift", "discount")
OPTIONAL = (
    *("diffusion", "jumps", "feasible", "horizon", "terminal"),
    *("best_controls", "steady_state", "value_guess"),
)
PROBES = 67
"""A prime, so that a vector's size is never mistaken for the number of points."""
USE_TORCH = "Use torch.log, torch.exp and torch.where in place of NumPy, math and `if`."
TENSOR_COMPLAINTS = ("numpy", "Python scalars", "converted to Scalar", "Boolean value of Tensor")


def blamed(method: Callable[..., Any]) -> Any:
    """Turn an exception in the user's method of the same name into a message about it."""

    @wraps(method)
    def call(self: "Equations", *arguments: Any) -> Any:
        try:
            return method(self, *arguments)
        except Exception as error:
            raise InputError(f"In {self.name}.{method.__name__}{explained(error)}") from error

    return call


def explained(error: Exception) -> str:
    """The user's line on which it arose, and what it says."""
    frames = traceback.extract_tb(error.__traceback__)
    foreign = ("/epiecon/model/", "/site-packages/", "<frozen")
    lines = [
        f.lineno for f in frames if not any(p in f.filename.replace("\\", "/") for p in foreign)
    ]
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if any(complaint in text for complaint in TENSOR_COMPLAINTS):
        text = f"a state or control is a tensor over many points. {USE_TORCH} ({text})"
    return f", line {lines[-1]}: {text}" if lines else f": {text}"


class Equations:
    def __init__(self, model: Model) -> None:
        self.model: Any = model
        self.name = type(model).__name__
        self._require_methods()
        states, controls = self.states(), self.controls()
        require_sound_names(states, controls)
        self.space, self.choices = Space(states, self.horizon()), Layout("control", controls)
        self._controls = controls
        self._fixed_bounds: tuple[Tensor, Tensor] | None = None
        self.bounds_move = any(callable(c.min) or callable(c.max) for c in controls.values())
        positive = {n: replace(s, min=0) for n, s in states.items() if self._must_be_positive(n, s)}
        if positive:
            self.space = Space({**states, **positive}, self.space.horizon)

    @property
    def deterministic(self) -> bool:
        return not (self.has("diffusion") or self.has("jumps"))

    def has(self, method: str) -> bool:
        return getattr(self.model, method, None) is not None

    @blamed
    def states(self) -> Any:
        return self._ask("states")

    @blamed
    def controls(self) -> Any:
        return self._ask("controls")

    @blamed
    def horizon(self) -> float | None:
        horizon = self._ask("horizon") if self.has("horizon") else None
        if horizon is not None and not (
            isinstance(horizon, Real) and 0 < float(horizon) < math.inf
        ):
            raise InputError(f"it must be a positive number, but is {horizon!r}.")
        return None if horizon is None else float(horizon)

    @blamed
    def payoff(self, x: Tensor, u: Tensor) -> Tensor:
        return _numbers(self._ask("payoff", x, u), x, "the result")

    @blamed
    def discount(self, x: Tensor) -> Tensor:
        return _numbers(self._ask("discount", x), x, "the result")

    @blamed
    def terminal(self, x: Tensor) -> Tensor:
        return _numbers(self._ask("terminal", x) if self.has("terminal") else 0, x, "the result")

    @blamed
    def value_guess(self, x: Tensor) -> Tensor:
        return _numbers(self._ask("value_guess", x), x, "the result")

    @blamed
    def feasible(self, x: Tensor) -> Tensor:
        allowed = self._ask("feasible", x) if self.has("feasible") else True
        if torch.as_tensor(allowed).dtype != torch.bool:
            raise InputError("it must return a comparison, such as x.s + x.i <= 1.")
        return _numbers(allowed, x, "the result") > 0

    @blamed
    def drift(self, x: Tensor, u: Tensor) -> Tensor:
        given = self._of_moving_states(self._ask("drift", x, u))
        for name, place in self.space.places.items():
            if name not in given and getattr(place, "start", place) in self.space.moving:
                raise InputError(f"the state '{name}' is left out. If it stays put, give 0.")
        return _rows(self.space, {**given, TIME: 1} if self.space.horizon else given, x, 0)

    @blamed
    def diffusion(self, x: Tensor, u: Tensor) -> Tensor:
        """The loadings on independent Brownian motions: (points, states, shocks)."""
        shared: dict[Any, dict[str, Any]] = {}
        own = {}
        for name, entry in self._of_moving_states(self._ask("diffusion", x, u)).items():
            if not isinstance(entry, Mapping):
                own[name] = entry
                continue
            for shock, loading in entry.items():
                shared.setdefault(shock, {})[name] = loading
        parts = [_rows(self.space, loadings, x, 0)[:, :, None] for loadings in shared.values()]
        if own or not parts:
            parts.append(_rows(self.space, own, x, 0).diag_embed())
        return torch.cat(parts, 2)

    @blamed
    def jumps(self, x: Tensor, u: Tensor) -> tuple[Tensor, Tensor]:
        """The rates (points, jumps) and where they lead (points, jumps, states)."""
        jumps = self._ask("jumps", x, u)
        listed = isinstance(jumps, list | tuple) and all(isinstance(j, Jump) for j in jumps)
        if not listed or not jumps or any(TIME in _mapping(jump.to) for jump in jumps):
            raise InputError("it must return a list of Jump(rate, to={state: new value}).")
        rates = [_numbers(jump.rate, x, "the rate") for jump in jumps]
        ends = [_rows(self.space, jump.to, x, x) for jump in jumps]
        return torch.stack(rates, 1), torch.stack(ends, 1)

    @blamed
    def bounds(self, x: Tensor) -> tuple[Tensor, Tensor]:
        if self.bounds_move or not len(x):
            return self._bounds(x)
        low, high = self._fixed_bounds = self._fixed_bounds or self._bounds(x[:1])
        return low.repeat(len(x), 1), high.repeat(len(x), 1)

    def _bounds(self, x: Tensor) -> tuple[Tensor, Tensor]:
        named, ends = Named(self.space, x), []
        for side, default in (("min", -math.inf), ("max", math.inf)):
            given = {name: getattr(control, side) for name, control in self._controls.items()}
            given = {n: b(named) if callable(b) else b for n, b in given.items() if b is not None}
            ends.append(_rows(self.choices, given, x, default))
        return ends[0], ends[1]

    @blamed
    def best_controls(self, x: Tensor, gradient: Tensor, hessian: Tensor | None) -> Tensor:
        """NaN where the model gives no closed form."""
        if hessian is None:
            hessian = x.new_zeros(()).expand(*x.shape, x.shape[1])
        named = Named(self.space, x), Named(self.space, gradient), Named(self.space, hessian, 2)
        return _rows(self.choices, _mapping(self.model.best_controls(*named)), x, math.nan)

    @blamed
    def steady_state(self, default: Tensor) -> Tensor:
        return _rows(
            self.space, self._of_moving_states(self._ask("steady_state")), default, default
        )

    def draw(self, count: int, rng: np.random.Generator, edges: float = 0.0) -> Tensor:
        """Feasible states of the domain, the share `edges` of each coordinate on its faces."""
        for tries in (1, 4, 32, 256) if self.has("feasible") else (1,):
            unit = unit_cube(tries * count, self.space.size, rng, edges)
            x = self.space.from_cube(torch.from_numpy(unit))
            x = x[self.feasible(x)]
            if len(x) >= count:
                return x[:count]
        raise InputError(f"{self.name}.feasible rules out nearly all of the states' ranges.")

    def _must_be_positive(self, name: str, state: Any) -> bool:
        """Whether a state with no declared min has equations that break down below zero."""
        if not isinstance(state, State) or state.min is not None or state.low <= 0:
            return False
        x = self.space.from_cube(torch.full((1, self.space.size), 0.5).double())
        u = x.new_full((1, len(self.choices.columns)), 0.5).clamp(*self.bounds(x))
        x, u = x.repeat(PROBES, 1), u.repeat(PROBES, 1)
        x[0, self.space.place(name)] *= -1
        finite = (self.payoff(x, u) + self.drift(x, u).sum(1)).isfinite()
        return bool(finite[1] and not finite[0])

    def _ask(self, method: str, *rows: Tensor) -> Any:
        found = getattr(self.model, method)
        if not callable(found):
            return found
        if not rows:
            return found()
        return found(*map(Named, (self.space, self.choices), rows))

    def _of_moving_states(self, given: Any) -> Mapping[str, Any]:
        for name in _mapping(given):
            place = self.space.place(name)
            if getattr(place, "start", place) not in self.space.moving:
                raise InputError(f"'{name}' is time or a discrete state, so leave it out.")
        return given

    def _require_methods(self) -> None:
        names = [name for name in dir(self.model) if name not in REQUIRED + OPTIONAL]
        methods = [name for name in names if callable(getattr(type(self.model), name, None))]
        for method in REQUIRED + OPTIONAL:
            if self.has(method):
                continue
            # A misspelt optional method would silently give another model.
            like = difflib.get_close_matches(
                method, names if method in REQUIRED else methods, 1, 0.85
            )
            if like:
                raise InputError(f"{self.name} has '{like[0]}' but no '{method}'. Rename it.")
            if method in REQUIRED:
                raise InputError(f"{self.name} has no '{method}'. It needs {', '.join(REQUIRED)}.")
        if self.has("terminal") and not self.has("horizon"):
            raise InputError(f"{self.name} has a 'terminal' pay-off, but no 'horizon'.")


def _mapping(given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a dict by name, but got a {type(given).__name__}.")
    return given


def _numbers(given: Any, x: Tensor, name: str, *size: int) -> Tensor:
    """Spread over the points of x."""
    try:
        tensor = torch.as_tensor(given, dtype=x.dtype)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be a number or a tensor, but is {given!r:.60}.") from None
    try:
        return tensor.expand(*size, len(x))
    except RuntimeError:
        shapes = f"{tuple(tensor.shape)}, where {(*size, len(x))} is needed"
        raise InputError(f"{name} has the shape {shapes}: the last axis is the points.") from None


def _rows(layout: Layout, given: Mapping[str, Any], x: Tensor, default: Tensor | float) -> Tensor:
    for name in given:
        layout.place(name)
    if not isinstance(default, Tensor):
        default = x.new_tensor(default).expand(len(x), len(layout.columns))
    parts = []
    for name, place in layout.places.items():
        if name not in given:
            parts.append(default[:, place] if isinstance(place, slice) else default[:, place, None])
        elif isinstance(place, slice):
            parts.append(_numbers(given[name], x, f"'{name}'", place.stop - place.start).T)
        else:
            parts.append(_numbers(given[name], x, f"'{name}'")[:, None])
    return torch.cat(parts, 1)
