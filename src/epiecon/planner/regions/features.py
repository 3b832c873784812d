"""What the network sees of each region: its own state, and moments of the others' states."""

import numpy as np
import torch
from torch import Tensor

from epiecon.numerics.arrays import Floats
from epiecon.planner.regions.model import Point


class Features(torch.nn.Module):
    """Regions that all meet the same crowd share one set of moments."""

    sources: Tensor
    roles: Tensor

    def __init__(self, steady_k: float, matrix: Floats) -> None:
        super().__init__()
        crowds = matrix - np.eye(len(matrix)) * (matrix[0, 0] - matrix[-1, 0])
        self.steady_k, self.pooled = steady_k, np.ptp(crowds) < 1e-12
        for name, array in {"sources": _away(matrix), "roles": _roles(matrix)}.items():
            self.register_buffer(name, torch.tensor(array), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        """(points, regions, inputs)"""
        state = Point.of(x)
        s, w, rarity = state.s, state.w, torch.log(1 - state.log_w)
        own = torch.stack([s, torch.log(s + 0.05), rarity, w], 2)
        terms, capital = _terms(s, w, rarity), torch.log(state.k / self.steady_k)[:, None]
        everyone = terms.mean(1, keepdim=True)
        if self.pooled:
            shared = torch.cat([capital, _moments(everyone)], 2)
            return torch.cat([own, shared.expand(-1, s.shape[1], -1)], 2)
        shared = torch.cat([capital, everyone[..., :5]], 2).expand(-1, s.shape[1], -1)
        met = self.sources @ terms
        # When a neighbour's outbreak comes depends on whom that neighbour meets in turn.
        exposure = _prevalence(torch.log(1 - met[..., :1].log()))
        exposed = self.sources @ torch.cat([exposure, exposure * terms[..., 2:4]], 2)
        further = _moments(self.sources @ met[..., :5])
        roles = self.roles.expand(len(x), -1, -1)
        return torch.cat([own, shared, _moments(met), further, exposed, roles], 2)


def _terms(s: Tensor, w: Tensor, rarity: Tensor) -> Tensor:
    """Infection and new cases, then Chebyshev products of s and rarity up to the third degree."""
    a, b = 2.5 * s - 1.5, _prevalence(rarity)
    aa, bb = 2 * a * a - 1, 2 * b * b - 1
    cubic = [aa * b, a * bb, a * (2 * aa - 1), b * (2 * bb - 1)]
    return torch.stack([w, s * w, a, b, a * b, aa, bb, *cubic], 2)


def _prevalence(rarity: Tensor) -> Tensor:
    """From about -1 to 1 over the usual domain."""
    return (1.4 - rarity) / 0.7


def _moments(means: Tensor) -> Tensor:
    """The level of infection also enters as a logarithm, and new cases as its growth rate."""
    level, cases, rest = means.tensor_split([1, 2], 2)
    return torch.cat([level, level.log(), cases / level, rest], 2)


def _away(matrix: Floats) -> Floats:
    """Each region's weights on the others; one that meets nobody looks at itself."""
    away = matrix - np.diag(np.diag(matrix))
    away += np.diag(away.sum(1) == 0)
    return away / away.sum(1, keepdims=True)


def _roles(matrix: Floats) -> Floats:
    """An indicator for each kind of place in the network of contacts, but for the first."""
    traits = [np.diag(matrix)[:, None], np.sort(matrix, 1), np.sort(matrix.T, 1)]
    kinds, kind = np.unique(np.hstack(traits).round(9), axis=0, return_inverse=True)
    return np.eye(len(kinds))[kind.ravel(), 1:]
