"""Derivatives of functions that treat each point by itself."""

import torch
from torch import Tensor


def derivative(y: Tensor, x: Tensor, differentiable: bool = False) -> Tensor:
    """Each point's outputs by its own state: the shape of y, with the states as a last axis."""
    if not y.requires_grad:
        return x.new_zeros(*y.shape, x.shape[1])
    columns = [
        torch.autograd.grad(
            column.sum(), x, retain_graph=True, create_graph=differentiable, materialize_grads=True
        )[0]
        for column in y.reshape(len(y), y.shape[1:].numel()).unbind(1)
    ]
    return torch.stack(columns, 1).reshape(*y.shape, x.shape[1])
