"""A declaration's equations, and its aids to the solvers, as functions of rows."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from epiecon.model.declaration import Jump, Model, State
from epiecon.model.domain import Domain
from epiecon.model.family import Ranges
from epiecon.model.layout import TIME
from epiecon.model.returns import arguments, blamed, mapping, numbers, rows
from epiecon.model.shocks import Shocks
from epiecon.model.space import Named, Space
from epiecon.numerics.autograd import derivative
from epiecon.runs.errors import InputError

MAX_POLYNOMIAL_INPUTS = 5
PROBES = 67
"""A prime, so that a vector's size is never mistaken for the number of points."""


class Equations(Domain):
    def __init__(self, model: Model, family: Ranges | None = None) -> None:
        super().__init__(model, family)
        self.payoff_has_value = arguments(self.model.payoff) > 2
        self.steers_discount = arguments(self.model.discount) > 1
        self.recursive = self.payoff_has_value or self.steers_discount
        """Whether `payoff` needs the value."""
        self.switches = self.has("after_stopping")
        """Whether stopping leads on to another regime."""
        self._require_served()
        x = self.space.from_cube(torch.full((1, self.space.size), 0.5).double())
        self.controls_at(x, x.new_zeros(1, len(self.choices.columns)))  # names a faulty bound
        states = self._states
        positive = {n: replace(s, min=0) for n, s in states.items() if self._must_be_positive(n, s)}
        if positive:
            self.space = Space({**states, **positive}, self.space.horizon, list(self.family.ranges))

    @property
    def deterministic(self) -> bool:
        return not (self.has("diffusion") or self.has("jumps"))

    @property
    def needs_grid(self) -> bool:
        """No other solver stops, absorbs or reflects."""
        return self.stops or bool(self.space.passes)

    @property
    def has_paths(self) -> bool:
        """Whether optimal paths solve it. They add up a pay-off that must not need the value."""
        return self.deterministic and not (self.payoff_has_value or self.needs_grid)

    def payoff(self, x: Tensor, u: Tensor, value: Tensor | None = None) -> Tensor:
        """Net of the discounting that the controls add to `discount`.

        Without a `value` it takes the first guess, which serves for sizes and trials alone.
        """
        if not self.recursive:
            return self.payoff_at(x, u)
        value = self.first_value(x) if value is None else value
        earned = self.payoff_at(x, u, value) if self.payoff_has_value else self.payoff_at(x, u)
        if not self.steers_discount:
            return earned
        return earned - (self.discount_at(x, u) - self.discount(x)) * value

    def discount(self, x: Tensor) -> Tensor:
        """If it depends on the controls, at some fixed ones. `payoff` has the difference."""
        if not self.steers_discount:
            return self.discount_at(x)
        low, high = self.bounds(x)
        return self.discount_at(x, within(low, high, x.new_ones(())))

    def rate(self, x: Tensor, u: Tensor, value: Tensor) -> Tensor:
        """At which a small change of the later value is discounted."""
        rate = self.discount_at(x, u) if self.steers_discount else self.discount_at(x)
        if not self.payoff_has_value:
            return rate
        with torch.enable_grad():
            leaf = value.detach()[:, None].clone().requires_grad_()
            return rate - derivative(self.payoff_at(x, u, leaf[:, 0]), leaf)[:, 0]

    def linearised(self, x: Tensor, u: Tensor, value: Tensor) -> tuple[Tensor, Tensor]:
        """The pay-off and discount of an ordinary model that is the same near this value."""
        payoff, rate = self.payoff(x, u, value), self.rate(x, u, value)
        return payoff + (rate - self.discount(x)) * value if self.recursive else payoff, rate

    def first_value(self, x: Tensor) -> Tensor:
        if not self.payoff_has_value:
            return x.new_zeros(len(x))
        return self.terminal(x) if self.space.horizon else self.value_guess(x)

    def other_value(self, x: Tensor) -> Tensor:
        """Of the same sign as the first, to try what depends on the value."""
        first = self.first_value(x)
        return 1.7 * first + (first == 0)

    @blamed
    def payoff_at(self, x: Tensor, u: Tensor, *value: Tensor) -> Tensor:
        return numbers(self._ask("payoff", x, u, *value), x, "the result")

    @blamed
    def discount_at(self, x: Tensor, *u: Tensor) -> Tensor:
        return numbers(self._ask("discount", x, *u), x, "the result")

    @blamed
    def stopping_payoff(self, x: Tensor) -> Tensor:
        given = self._ask("stopping_payoff", x) if self.has("stopping_payoff") else 0
        return numbers(given, x, "the result")

    @blamed
    def after_stopping(self, x: Tensor) -> Tensor:
        for name in (given := mapping(self._ask("after_stopping", x))):
            if self.space.indices([name])[0] not in self.space.levels:
                raise InputError(f"it may change only Discrete states, and '{name}' is not one.")
        return rows(self.space, given, x, x)

    def stopping_offer(self, x: Tensor) -> Tensor:
        """The pay-off of stopping: minus infinity where it would lead to no other regime."""
        offer = self.stopping_payoff(x)
        if not self.switches:
            return offer
        after = self.after_stopping(x)
        closed = (after == x).all(1) | (self.feasible(x) & ~self.feasible(after))
        return offer.masked_fill(closed, -math.inf)

    @blamed
    def terminal(self, x: Tensor) -> Tensor:
        return numbers(self._ask("terminal", x) if self.has("terminal") else 0, x, "the result")

    @blamed
    def value_guess(self, x: Tensor) -> Tensor:
        return numbers(self._ask("value_guess", x), x, "the result")

    @blamed
    def drift(self, x: Tensor, u: Tensor) -> Tensor:
        given = self._of_moving_states(self._ask("drift", x, u))
        for name, place in self.space.places.items():
            if name not in given and getattr(place, "start", place) in self.space.moving:
                raise InputError(f"the state '{name}' is left out. If it stays put, give 0.")
        return rows(self.space, {**given, TIME: 1} if self.space.horizon else given, x, 0)

    def diffusion(self, x: Tensor, u: Tensor) -> Tensor:
        """The loadings on independent Brownian motions: (points, states, shocks)."""
        return self.diffusion_shocks(x, u).matrix()

    @blamed
    def diffusion_shocks(self, x: Tensor, u: Tensor) -> Shocks:
        shared: dict[Any, dict[str, Any]] = {}
        own = {}
        for name, entry in self._of_moving_states(self._ask("diffusion", x, u)).items():
            if not isinstance(entry, Mapping):
                own[name] = entry
                continue
            for shock, loading in entry.items():
                shared.setdefault(shock, {})[name] = loading
        parts = [rows(self.space, loadings, x, 0)[:, :, None] for loadings in shared.values()]
        named = torch.cat([x.new_zeros(*x.shape, 0), *parts], 2)
        return Shocks(named, rows(self.space, own, x, 0) if own or not parts else None)

    @blamed
    def jumps(self, x: Tensor, u: Tensor) -> tuple[Tensor, Tensor]:
        """The rates (points, jumps) and where they lead (points, jumps, states)."""
        jumps = self._ask("jumps", x, u)
        listed = isinstance(jumps, list | tuple) and all(isinstance(j, Jump) for j in jumps)
        if not listed or not jumps or any(TIME in mapping(jump.to) for jump in jumps):
            raise InputError("it must return a list of Jump(rate, to={state: new value}).")
        rates = [numbers(jump.rate, x, "the rate") for jump in jumps]
        ends = [rows(self.space, jump.to, x, x) for jump in jumps]
        return torch.stack(rates, 1), torch.stack(ends, 1)

    @blamed
    def best_controls(self, x: Tensor, gradient: Tensor, hessian: Tensor | None) -> Tensor:
        """NaN where the model gives no closed form."""
        if hessian is None:
            hessian = x.new_zeros(()).expand(*x.shape, x.shape[1])
        named = Named(self.space, x), Named(self.space, gradient), Named(self.space, hessian, 2)
        return rows(self.choices, mapping(self.model_at(x).best_controls(*named)), x, math.nan)

    @blamed
    def steady_state(self, default: Tensor) -> Tensor:
        return rows(self.space, self._of_moving_states(self._ask("steady_state")), default, default)

    @blamed
    def network_inputs(self, x: Tensor) -> Tensor:
        """(points, inputs), or (points, units, inputs) if any of them is a vector."""
        inputs = self._inputs("network_inputs", x)
        fixed = x[:, self.space.fixed]
        if inputs.dim() > 2:
            fixed = fixed[:, None].expand(-1, inputs.shape[1], -1)
        return torch.cat([inputs, fixed], -1) if self.space.fixed else inputs

    @blamed
    def polynomial_inputs(self, x: Tensor) -> Tensor:
        inputs = self._inputs("polynomial_inputs", x)
        if inputs.dim() > 2 or inputs.shape[1] > MAX_POLYNOMIAL_INPUTS:
            raise InputError(f"it may list up to {MAX_POLYNOMIAL_INPUTS} inputs, and no vector.")
        return inputs

    def _inputs(self, method: str, x: Tensor) -> Tensor:
        given = self._ask(method, x)
        if not isinstance(given, list | tuple) or not given:
            raise InputError("it must return a list of one or more inputs.")
        size = {len(part) for part in given if np.ndim(part) == 2}
        if len(size) > 1:
            raise InputError("the vectors among the inputs must be of one size.")
        parts = [numbers(part, x, "an input", *size) for part in given]
        return torch.stack([part.T for part in parts] if size else parts, -1)

    @blamed
    def network_scales(self, x: Tensor, which: str) -> Tensor | None:
        given = mapping(self._ask("network_scales", x)) if self.has("network_scales") else {}
        for name in set(given) - {"value", "residual", "weight"}:
            raise InputError(f"'{name}' is none of 'value', 'residual' and 'weight'.")
        return numbers(given[which], x, f"'{which}'") if which in given else None

    def _of_moving_states(self, given: Any) -> Mapping[str, Any]:
        for name in mapping(given):
            place = self.space.place(name)
            if getattr(place, "start", place) not in self.space.moving:
                raise InputError(
                    f"'{name}' is time, a parameter or a discrete state, so leave it out."
                )
        return given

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

    def _require_served(self) -> None:
        ends = self.has("horizon") or "absorbs" in self.space.passes.values()
        if self.has("terminal") and not ends:
            raise InputError(
                f"{self.name} has a 'terminal' pay-off, but no 'horizon' and no limit that absorbs."
            )
        if self.links.names and self.has("best_controls"):
            raise InputError(
                f"In {self.name}, '{self.links.names[0]}' shares a limit with other controls, so "
                "they are sought together. Leave out best_controls."
            )
        features = {
            "a pay-off that depends on the value": self.payoff_has_value,
            "a discount that depends on the controls": self.steers_discount,
            "a limit that controls share": self.links.names,
            "a limit that absorbs or reflects": self.space.passes,
        }
        for feature in filter(features.get, features):
            if self.model._kind in ("equilibrium", "population"):
                raise InputError(
                    f"{self.name} has {feature}, which no {self.model._kind} can have."
                )
        first = "terminal" if self.has("horizon") else "value_guess"
        if self.payoff_has_value and not self.has(first):
            raise InputError(
                f"The pay-off of {self.name} depends on the value, and zero may be a false "
                f"solution. Give the model a {first} of the right sign and size to start from."
            )


def within(low: Tensor, high: Tensor, unit: Tensor) -> Tensor:
    """Controls strictly within their bounds."""
    above, below = low + 0.7 * (unit + low.abs()), high - 0.7 * (unit + high.abs())
    one_sided = torch.where(low.isfinite(), above, torch.where(high.isfinite(), below, 0.1))
    return torch.where((high - low).isfinite(), (low + high) / 2, one_sided)
