"""Least squares on fixed effects by a direct method, and the number of their free parameters."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpstrf
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsmr

from epiecon.runs.errors import ConvergenceError

LEVELS_SOLVED = 300
"""Beyond the largest fixed effect. With more, a solver that iterates is faster."""
_LEVELS_COUNTED = 2500
_REDUNDANT = 1e-11
"""The share of a dummy's weight below which the others are taken to explain it."""


class Elimination:
    """Group means remove the largest fixed effect, and leave a small dense system for the rest."""

    def __init__(self, groups: Sequence[np.ndarray], weights: np.ndarray | None = None) -> None:
        self._order = sorted(range(len(groups)), key=lambda which: -_levels(groups[which]))
        self._first, *self._rest = (groups[which].astype(np.intp) for which in self._order)
        self._weights = np.ones(len(self._first)) if weights is None else weights
        self._sizes = np.bincount(self._first, self._weights)
        self._starts = np.cumsum([0, *map(_levels, self._rest)])
        is_dense = _is_dense(groups)
        links = [_cross(self._first, codes, self._weights, is_dense) for codes in self._rest]
        self._links = np.hstack(links) if is_dense else sparse.hstack(links, format="csr")
        own = np.block([[_cross(a, b, self._weights) for b in self._rest] for a in self._rest])
        explained = self._links.T @ (sparse.diags_array(1 / self._sizes) @ self._links)
        self._scales = np.diag(own) ** -0.5
        system = (own - explained) * self._scales * self._scales[:, None]
        triangle, pivots, rank, _ = dpstrf(system, tol=_REDUNDANT)
        # LAPACK takes the first pivot whatever its size.
        rank *= int(system.diagonal().max() > _REDUNDANT)
        self._triangle, self._free = triangle[:rank, :rank], pivots[:rank] - 1
        self.rank = len(self._sizes) + rank

    def solve(self, column: np.ndarray) -> list[np.ndarray]:
        """The effects of each set of groups, in the order given. Redundant ones are 0."""
        weighted = self._weights * column
        means = np.bincount(self._first, weighted) / self._sizes
        sums = np.concatenate([np.bincount(codes, weighted) for codes in self._rest])
        target = self._scales * (sums - self._links.T @ means)
        rest = np.zeros(len(target))
        if len(self._free):
            rest[self._free] = cho_solve((self._triangle, False), target[self._free], False, False)
        rest *= self._scales
        effects = [means - self._links @ rest / self._sizes, *np.split(rest, self._starts[1:-1])]
        return [effects[place] for place in np.argsort(self._order)]


class Count(NamedTuple):
    parameters: int
    doubtful: int
    """How many of them might yet be redundant, where an exact count would be slow."""


def is_small(groups: Sequence[np.ndarray], limit: int = LEVELS_SOLVED) -> bool:
    """Whether `Elimination` is cheap for two fixed effects or more."""
    first = max(groups, key=_levels)
    others = sum(map(_levels, groups)) - _levels(first)
    if others > limit:
        return False
    links = np.minimum(np.bincount(first) * (len(groups) - 1.0), others)
    return _is_dense(groups) or links @ links < 1e7 + 100 * len(first)


def count_parameters(groups: Sequence[np.ndarray]) -> Count:
    """The rank of the dummies."""
    groups = sorted(groups, key=_levels, reverse=True)
    finest = [
        codes
        for place, codes in enumerate(groups)
        if not any(is_nested(finer, codes) for finer in groups[:place])
    ]
    if len(finest) > 1 and is_small(finest, _LEVELS_COUNTED if len(finest) > 2 else LEVELS_SOLVED):
        return Count(Elimination(finest).rank, 0)
    # Two fixed effects share one parameter in each set of groups that rows connect.
    shared = [0] * len(finest)
    for first, second in combinations(range(len(finest)), 2):
        shared[second] = max(shared[second], _components(finest[first], finest[second]))
    free = [_levels(codes) - count for codes, count in zip(finest, shared, strict=True)]
    return Count(sum(free), sum(free[2:]))


def solve_effects(column: np.ndarray, groups: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Effects that add up to a column which holds nothing else."""
    if len(groups) == 1:
        return [np.bincount(groups[0], column) / np.bincount(groups[0])]
    if is_small(groups, _LEVELS_COUNTED):
        return Elimination(groups).solve(column)
    scales = np.concatenate([np.bincount(codes) for codes in groups]) ** -0.5
    scaled = dummies(groups) @ sparse.diags_array(scales)
    solution, _, _, residual, *_ = lsmr(scaled, column, atol=1e-13, btol=1e-13, maxiter=20_000)
    if residual > 1e-7 * np.linalg.norm(column) + 1e-10:
        raise ConvergenceError(
            f"The fixed effects could not be told apart: a residual of {residual:.1e} is left. "
            "Their groups are barely connected: use fewer or coarser ones."
        )
    return np.split(scales * solution, np.cumsum([_levels(codes) for codes in groups])[:-1])


def dummies(groups: Sequence[np.ndarray]) -> sparse.csr_array:
    rows = len(groups[0])
    blocks = [sparse.csr_array((np.ones(rows), codes, np.arange(rows + 1))) for codes in groups]
    return sparse.hstack(blocks, format="csr")


def owners(groups: np.ndarray, coarser: np.ndarray) -> np.ndarray:
    """For each group, the coarser group of one of its rows."""
    owner = np.empty(_levels(groups), coarser.dtype)
    owner[groups] = coarser
    return owner


def is_nested(groups: np.ndarray, coarser: np.ndarray) -> bool:
    return bool((owners(groups, coarser)[groups] == coarser).all())


def _levels(codes: np.ndarray) -> int:
    return int(codes.max()) + 1


def _is_dense(groups: Sequence[np.ndarray]) -> bool:
    *others, largest = sorted(map(_levels, groups))
    return largest * sum(others) < 4 * len(groups[0]) + 100_000


def _cross(
    first: np.ndarray, second: np.ndarray, weights: np.ndarray, dense: bool = True
) -> np.ndarray | sparse.csr_array:
    """The weight that each group of the first shares with each of the second."""
    shape = _levels(first), _levels(second)
    if dense:
        return np.bincount(first * shape[1] + second, weights, shape[0] * shape[1]).reshape(shape)
    return sparse.csr_array((weights, (first, second)), shape)


def _components(first: np.ndarray, second: np.ndarray) -> int:
    """Groups of the second are linked through any one row of each group of the first."""
    anchors = owners(first, second)[first]
    moved = anchors != second
    links = np.ones(np.count_nonzero(moved), bool), (anchors[moved], second[moved])
    return connected_components(sparse.csr_array(links, (_levels(second),) * 2), False)[0]
