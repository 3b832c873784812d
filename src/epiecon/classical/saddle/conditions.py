"""Pontryagin's conditions in a model's own units, from the closed forms that it gives."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from epiecon.model.layout import Layout
from epiecon.numerics.arrays import Array, Floats


class Motion(NamedTuple):
    states: Floats
    prices: Floats
    """A price is the marginal value of a state."""
    payoff: Array
    discount: Array


class Conditions(Protocol):
    def best(self, x: Floats, prices: Floats, t: Floats | None = None) -> Floats:
        """The controls that maximise the Hamiltonian."""

    def drift(self, x: Floats, u: Floats) -> Floats: ...

    def motion(self, x: Floats, u: Floats, prices: Floats, value: Array) -> Motion: ...


class ClosedForms:
    """The model's methods are given NumPy arrays."""

    def __init__(self, model: Any, states: Layout, choices: Layout) -> None:
        self.model, self.states, self.choices = model, states, choices

    def best(self, x: Floats, prices: Floats, t: Floats | None = None) -> Floats:
        found = self.model.best_controls(self.states.named(x), self.states.named(prices), None)
        return self.choices.stacked(found, x.shape[1])

    def drift(self, x: Floats, u: Floats) -> Floats:
        found = self.model.drift(self.states.named(x), self.choices.named(u))
        return self.states.stacked(found, x.shape[1])

    def motion(self, x: Floats, u: Floats, prices: Floats, value: Array) -> Motion:
        model, states, points = self.model, self.states, x.shape[1]
        at = states.named(x), self.choices.named(u)
        return Motion(
            states.stacked(model.drift(*at), points),
            states.stacked(model.costate_drift(*at, states.named(prices), value), points),
            model.payoff(*at),
            model.discount(at[0]) if callable(model.discount) else np.full(points, model.discount),
        )
