"""Fixed functions of the states, differentiated once at the points of a round."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from epiecon.numerics.autograd import derivative


class Smooth(NamedTuple):
    """The points take the first axis, and the derivatives the last ones."""

    value: Tensor
    gradient: Tensor
    second: Tensor | None = None
    """None if it is zero; and if all cross derivatives are, the diagonal alone."""

    def by_unit(self) -> "Smooth":
        """With a row for each unit of each point."""
        return Smooth(*(part.flatten(0, 1) for part in self if part is not None))

    def hessian(self, weights: Tensor) -> Tensor | float:
        """Of each point's weighted sum of outputs."""
        if self.second is None:
            return 0.0
        rows = len(weights), weights.shape[1:].numel()
        second = self.second.reshape(*rows, *self.second.shape[self.value.dim() :])
        summed = torch.einsum("nf,nf...->n...", weights.reshape(rows), second)
        return summed if summed.dim() == 3 else summed.diag_embed()

    def generated(self, b: Tensor, c: Tensor | None) -> Tensor:
        """b·gradient + c:hessian, for each of a vector of outputs."""
        result = (self.gradient * b[:, None]).sum(2)
        if c is None or self.second is None:
            return result
        if self.second.dim() == 3:
            return result + torch.einsum("nfp,npp->nf", self.second, c)
        return result + torch.einsum("nfpq,npq->nf", self.second, c)


@torch.enable_grad()
def smooth(function: Callable[[Tensor], Tensor], x: Tensor, curvature: bool) -> Smooth:
    x = x.detach().requires_grad_()
    value = function(x)
    gradient = derivative(value, x, curvature)
    second = _second(gradient, x) if curvature and gradient.requires_grad else None
    return Smooth(value.detach(), gradient.detach(), second)


def _second(gradient: Tensor, x: Tensor) -> Tensor | None:
    """With many states, most inputs depend on one: the other slopes need no differentiating."""
    slopes, states = gradient.flatten(1), x.shape[1]
    used = slopes.any(0).nonzero()[:, 0]
    if not len(used) or not (found := derivative(slopes[:, used], x)).any():
        return None
    own = found[:, torch.arange(len(used)), used % states]
    kept = own if own.count_nonzero() == found.count_nonzero() else found
    second = kept.new_zeros(*slopes.shape, *kept.shape[2:])
    second[:, used] = kept
    return second.unflatten(1, gradient.shape[1:])
