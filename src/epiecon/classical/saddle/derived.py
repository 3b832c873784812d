"""Pontryagin's conditions of any declared model, by autograd and a search for the controls."""

from copy import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor

from epiecon.classical.saddle.conditions import Motion
from epiecon.model.equations import PROBES, Equations
from epiecon.model.hamiltonian import Hamiltonian, Outlook
from epiecon.numerics.arrays import Array, Floats
from epiecon.numerics.autograd import derivative
from epiecon.numerics.lockstep import job_memory, shared_call
from epiecon.runs.errors import InputError


class Derived:
    def __init__(self, model: Any) -> None:
        bare = copy(model)
        bare.landmarks = bare.draw_states = None  # they may need the steady state that this finds
        self.equations = Equations(bare)
        self.choice = Hamiltonian(
            self.equations, self.equations.draw(PROBES, np.random.default_rng(0))
        )

    def best(self, x: Floats, prices: Floats, t: Floats | None = None) -> Floats:
        """The search starts from the controls that were last found at these dates.

        Collocation asks in turn at the nodes and between them, so the last two answers are kept.
        """
        t = np.zeros(x.shape[1]) if t is None else t
        (dates, first), known = np.unique(t, return_index=True), job_memory(self)
        start = np.full((len(self.choice.unit), len(t)), np.nan)
        if known:
            then, found = known.pop(len(dates), None) or [*known.values()][-1]
            start[:] = [np.interp(t, then, row) for row in found]
        (u,) = shared_call(self._best, x, prices, start)
        if np.isfinite(u).all():
            known[len(dates)] = dates, u[:, first]
        for size in [*known][:-2]:
            del known[size]
        return u

    def _best(self, x: Floats, prices: Floats, start: Floats) -> tuple[Floats]:
        states = _rows(x)
        outlook = Outlook(states[:, 0] * 0, _rows(prices))
        u = self.choice.unconstrained(states, outlook, _rows(start))
        u = u.where(~self.choice.runaway(u), torch.nan)
        if u.isfinite().all() and self.choice.usual.isnan().any():
            self.choice.learn_sizes(u)
        return (u.numpy().T,)

    @torch.no_grad()
    def drift(self, x: Floats, u: Floats) -> Floats:
        return self.equations.drift(_rows(x), _rows(u)).numpy().T

    def loadings(self, x: Floats) -> Floats:
        """On the shocks, which no control changes: (points, states, shocks)."""
        shocks = self.choice.fixed_shocks(_rows(x))
        assert shocks is not None
        return shocks.matrix().numpy()

    def motion(self, x: Floats, u: Floats, prices: Floats, value: Array) -> Motion:
        return Motion(*shared_call(self._motion, x, u, prices, np.full(x.shape[1], value)))

    @torch.enable_grad()
    def _motion(self, x: Floats, u: Floats, prices: Floats, value: Floats) -> list[Floats]:
        equations, states, marginal = self.equations, _rows(x).requires_grad_(), _rows(prices)
        controls = self.choice.following_bounds(states, _rows(u))
        drift, payoff = equations.drift(states, controls), equations.payoff(states, controls)
        rate = equations.discount(states)
        height = payoff + (drift * marginal).sum(1) - rate * states.new_tensor(value)
        parts = drift, rate[:, None] * marginal - derivative(height, states), payoff, rate
        return [part.detach().numpy().T for part in parts]


def require_costates(system: Any, x: Tensor) -> None:
    """A closed form of the costates' drift must be what the equations imply."""
    if isinstance(system.conditions, Derived):
        return
    states, rng = x.numpy().T, np.random.default_rng(0)
    prices = system.states.stacked(system.hints.rests[-1][1]) * rng.uniform(0.5, 2, states.shape)
    point = states, system.conditions.best(states, prices), prices, system.value_size
    given = system.conditions.motion(*point).prices
    true = system.derived.motion(*point).prices
    for row, column in np.argwhere(np.abs(given - true) > 1e-8 * np.abs(true).max(1)[:, None])[:1]:
        raise InputError(
            f"{type(system.model).__name__}.costate_drift gives {given[row, column]:.6g} for "
            f"'{system.states.columns[row]}' at {system.states.describe(states[:, column])}, but "
            f"the equations imply {true[row, column]:.6g}. Correct it, or leave it out."
        )


def _rows(columns: Floats) -> Tensor:
    return torch.tensor(columns).T
