"""A network's value function for a problem, differentiated by autograd."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from epiecon.hjb.network import Layers, Perceptron
from epiecon.hjb.polynomial import Polynomial, polynomial_in
from epiecon.hjb.problem import Jet, Problem
from epiecon.hjb.ridges import trace
from epiecon.hjb.settings import NetworkSettings
from epiecon.numerics.arrays import Array
from epiecon.numerics.autograd import derivative

POLYNOMIAL = "polynomial._extra_state"
CACHED = 100_000
"""Second derivatives pass over the states many times, and so many numbers stay in the cache."""


class Both:
    """The network's weights and then the polynomial's, as one vector."""

    def __init__(self, network: Perceptron, polynomial: Polynomial) -> None:
        self.network, self.polynomial, self.own = network, polynomial, network.own

    def size(self) -> int:
        return self.network.size() + self.polynomial.size()

    def layers(self) -> Layers:
        return self.network.layers() + self.polynomial.layers()

    def flat(self) -> Tensor:
        return torch.cat([self.network.flat(), self.own(self.polynomial.flat())])

    def unflatten(self, weights: Tensor) -> Layers:
        first, rest = weights.tensor_split([self.network.size()])
        return [*self.network.unflatten(first), rest]

    def assign(self, weights: Tensor) -> None:
        first, rest = weights.tensor_split([self.network.size()])
        self.network.assign(first)
        self.polynomial.assign(rest)


class ValueFunction(torch.nn.Module):
    """V = baseline + amplitude × (polynomial + network(standardised features)), in every mode.

    Only the network moves to another device or precision. The problem's equations cost little
    beside its Jacobian, and they stay on the CPU in doubles.
    """

    centre: Tensor
    spread: Tensor
    mixing: Tensor

    def __init__(
        self,
        problem: Problem,
        states: int,
        settings: NetworkSettings,
        rng: np.random.Generator,
        network: type[Perceptron] = Perceptron,
    ) -> None:
        super().__init__()
        self.problem, self.states, self.settings = problem, states, settings
        inputs, mixing = self._count_inputs(), problem.mixing()
        self.network = network(inputs, len(mixing), settings, rng)
        self.register_buffer("mixing", mixing)
        self.register_buffer("centre", mixing.new_zeros(inputs))
        self.register_buffer("spread", mixing.new_ones(inputs))
        self.polynomial = polynomial_in(problem.coordinates(self._no_states()).shape[1])

    @property
    def trained(self) -> Perceptron | Polynomial | Both:
        """What the optimiser moves at this stage."""
        if self.polynomial.alone:
            return self.polynomial
        return Both(self.network, self.polynomial) if self.polynomial.size() else self.network

    def match_inputs(self) -> None:
        """Make room for the weights of a checkpoint whose problem has other features."""
        if (inputs := self._count_inputs()) != self.network.inputs:
            kind, rng = type(self.network), np.random.default_rng(0)
            self.network = kind(inputs, len(self.mixing), self.settings, rng)
            self.centre, self.spread = self.mixing.new_zeros(inputs), self.mixing.new_ones(inputs)

    def _count_inputs(self) -> int:
        return self.problem.features(self._no_states()).shape[-1]

    def _no_states(self) -> Tensor:
        return torch.zeros(0, self.states, dtype=torch.float64)

    def standardise(self, x: Tensor) -> None:
        """Give the network's inputs zero mean and unit variance on these states."""
        spread, self.centre = torch.std_mean(self.problem.features(x).flatten(0, -2), 0)
        self.spread = torch.where(spread > 0, spread, 1)

    def inputs(self, x: Tensor) -> Tensor:
        """(points, units, inputs)"""
        inputs = (self.problem.features(x) - self.centre) / self.spread
        return inputs if inputs.dim() == 3 else inputs[:, None]

    def forward(self, x: Tensor, layers: Layers | None = None, once: bool = False) -> Tensor:
        """With other weights if `layers` gives some. `once` promises no second derivative."""
        learnt: Any = 0.0
        if self.polynomial.size() and once:
            learnt = self.polynomial.linearised(self.problem.coordinates(x))[:, None]
        elif self.polynomial.size():
            learnt = self.polynomial(self.problem.coordinates(x), layers and layers[-1])[:, None]
            layers = layers and layers[:-1]
        if not self.polynomial.alone:
            outputs = self.network(self.network.own(self.inputs(x)), layers).mean(1)
            learnt = learnt + outputs.to(x) @ self.mixing
        return self.problem.baseline(x) + self.problem.amplitude(x)[:, None] * learnt

    def jet(self, x: Tensor, curvature: bool = True) -> Jet:
        """Differentiable in the states if they require gradients, and detached otherwise."""
        differentiable, stochastic = x.requires_grad, self.problem.stochastic and curvature
        if stochastic and not differentiable and x.numel() > 2 * CACHED:
            parts = zip(*map(self.jet, x.split(CACHED // x.shape[1])), strict=True)
            return Jet(*map(torch.cat, parts))
        with torch.enable_grad():
            x = x if differentiable else x.detach().requires_grad_()
            values = self(x, once=not (differentiable or stochastic))
            value = values.gather(1, self.problem.mode(x)[:, None])[:, 0]
            gradient = derivative(value, x, differentiable or stochastic)
            hessian = None
            if stochastic:
                shocks = None if differentiable else self.problem.fixed_shocks(x)
                if shocks:
                    hessian = trace(gradient, x, shocks, self.problem.ridges())
                else:
                    hessian = derivative(gradient, x, differentiable)
        if differentiable:
            return Jet(value, gradient, hessian, values)
        return Jet(value.detach(), gradient.detach(), hessian, values.detach())

    def controls(self, x: Tensor) -> Tensor:
        return self.problem.controls(x, self.jet(x))

    def residual(self, x: Tensor) -> Tensor:
        return self.problem.residual(x, self.jet(x))

    def tensor(self, array: Array) -> Tensor:
        return torch.as_tensor(array, dtype=torch.float64)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        self.network._apply(fn)
        return self
