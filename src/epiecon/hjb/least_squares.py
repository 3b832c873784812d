"""A problem's conditions at fixed points, as a least-squares system in the network's weights."""

from collections.abc import Sequence

import torch
from torch import Tensor

from epiecon.hjb.network import Layers
from epiecon.hjb.problem import Condition, Jet
from epiecon.hjb.quadratic import QuadraticPerceptron, QuadraticSweep
from epiecon.hjb.smooth import Smooth, smooth
from epiecon.hjb.sweep import Sweep
from epiecon.hjb.value import ValueFunction


def share_of(conditions: Sequence[Condition], rank: int, processes: int) -> list[Condition]:
    """One process's points, weighted so that squares summed over all give each mean square."""
    return [
        Condition(states[rank::processes], error, weight / len(states) ** 0.5)
        for states, error, weight in conditions
    ]


class LeastSquares:
    """What depends on the points alone is differentiated once, here, and reused at every step.

    With several processes, each holds every `processes`-th point of each condition.
    A condition's rows may hold its own data after the states.
    """

    def __init__(
        self,
        value: ValueFunction,
        conditions: Sequence[Condition],
        rank: int = 0,
        processes: int = 1,
        curvature: bool = True,
    ) -> None:
        """Without `curvature` the conditions get no second derivatives."""
        self.value, self.network, problem = value, value.network, value.problem
        self.curvature = curvature and problem.stochastic
        self.conditions = share_of(conditions, rank, processes)
        x = torch.cat([condition.states[:, : value.states] for condition in self.conditions])
        self.points, self.mode = len(x), problem.mode(x)
        self.inputs = self._inputs_at(x)
        self.units = len(self.inputs.value) // self.points
        self.own = self.network.own(value.mixing.T[self.mode].repeat_interleave(self.units, 0))
        self.baselines = problem.baseline(x)
        self.baseline = smooth(lambda x: self._own(problem.baseline(x)), x, self.curvature)
        self.amplitude = smooth(problem.amplitude, x, self.curvature)
        self._jacobian: Tensor | None = None

    def residuals(self, layers: Layers) -> Tensor:
        return self._errors(*self._pooled(self._sweep(layers)))

    def linearise(self, layers: Layers) -> tuple[Tensor, Tensor]:
        """The residuals and their Jacobian, which the next call overwrites."""
        sweep = self._sweep(layers)
        leaves = [part.detach().requires_grad_() for part in self._pooled(sweep)]
        with torch.enable_grad():
            errors = self._errors(*leaves)
            pulls = torch.autograd.grad(errors.sum(), leaves, materialize_grads=True)
        pulls = tuple(pull.nan_to_num(0, 0, 0) for pull in pulls)  # of rows that were set aside
        a, b, *rest = (pull.repeat_interleave(self.units, 0) / self.units for pull in pulls)
        c = (rest[0] + rest[0].mT) / 2 if rest else None
        if self._jacobian is None:
            self._jacobian = errors.new_empty(self.points, self.network.size())
        return errors.detach(), sweep.jacobian(a, b, c, self._jacobian)

    def _inputs_at(self, x: Tensor) -> Smooth:
        found = smooth(self.value.inputs, x, self.curvature).by_unit()
        return Smooth(*(self.network.own(part) for part in found if part is not None))

    def _sweep(self, layers: Layers) -> Sweep:
        return self._sweep_at(layers, self.inputs, self.own, self.curvature)

    def _sweep_at(self, layers: Layers, inputs: Smooth, own: Tensor, curvature: bool) -> Sweep:
        kind = QuadraticSweep if isinstance(self.network, QuadraticPerceptron) else Sweep
        return kind(layers, self.network.activations, inputs, own, curvature)

    def _pooled(self, sweep: Sweep) -> list[Tensor]:
        parts = [p for p in (sweep.output, sweep.gradient, sweep.hessian) if p is not None]
        if self.units == 1:
            return parts
        return [part.unflatten(0, (self.points, self.units)).mean(1) for part in parts]

    def _errors(self, output: Tensor, gradient: Tensor, hessian: Tensor | None = None) -> Tensor:
        """The product rule for baseline + amplitude × network, then each condition's errors."""
        base, scale = self.baseline, self.amplitude
        output, gradient = output.to(base.value), gradient.to(base.value)
        learnt = output @ self.value.mixing
        own, values = self._own(learnt), self.baselines + scale.value[:, None] * learnt
        if hessian is not None:
            cross = scale.gradient[:, :, None] * gradient[:, None]
            hessian = scale.value[:, None, None] * hessian.to(base.value) + cross + cross.mT
            hessian = hessian + base.hessian(torch.ones_like(own)) + scale.hessian(own)
        gradient = base.gradient + own[:, None] * scale.gradient + scale.value[:, None] * gradient
        jet, errors, first = Jet(self._own(values), gradient, hessian, values), [], 0
        for states, error, weight in self.conditions:
            errors.append(weight * error(states, jet.rows(slice(first, first + len(states)))))
            first += len(states)
        return self.network.own(torch.cat(errors))

    def _own(self, values: Tensor) -> Tensor:
        return values.gather(1, self.mode[:, None])[:, 0]
