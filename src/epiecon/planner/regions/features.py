"""What the network sees of each region: its own state, and moments of the others' states."""

import numpy as np

from epiecon.numerics.arrays import Array, Floats, namespace
from epiecon.planner.regions.model import times


def seen(capital: Array, s: Array, w: Array, matrix: Floats) -> list[Array]:
    """`w` is the blended infected share. Regions that all meet one crowd share their moments."""
    torch = namespace(s)
    rarity = torch.log(1 - torch.log(w))
    own, terms = [s, torch.log(s + 0.05), rarity, w, capital], torch.stack(_terms(s, w, rarity))
    everyone = terms.mean(1)
    if np.ptp(matrix - np.eye(len(matrix)) * (matrix[0, 0] - matrix[-1, 0])) < 1e-12:
        return own + _moments(everyone)
    sources = _away(matrix)
    met = times(sources, terms)
    # When a neighbour's outbreak comes depends on whom that neighbour meets in turn.
    exposure = _prevalence(torch.log(1 - met[0].log()))
    exposed = times(sources, torch.stack([exposure, *(exposure * terms[2:4])]))
    further, roles = _moments(times(sources, met[:5])), torch.asarray(_roles(matrix).T[:, :, None])
    return [*own, *everyone[:5], *_moments(met), *further, *exposed, *roles]


def _terms(s: Array, w: Array, rarity: Array) -> list[Array]:
    """Infection and new cases, then Chebyshev products of s and rarity up to the third degree."""
    a, b = 2.5 * s - 1.5, _prevalence(rarity)
    aa, bb = 2 * a * a - 1, 2 * b * b - 1
    return [w, s * w, a, b, a * b, aa, bb, aa * b, a * bb, a * (2 * aa - 1), b * (2 * bb - 1)]


def _prevalence(rarity: Array) -> Array:
    """From about -1 to 1 over the usual domain."""
    return (1.4 - rarity) / 0.7


def _moments(means: Array) -> list[Array]:
    """The level of infection also enters as a logarithm, and new cases as its growth rate."""
    level, cases, *rest = means
    return [level, level.log(), cases / level, *rest]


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
