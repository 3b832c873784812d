"""Where optimal paths come to rest, and the states at which they switch from one end to another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from epiecon.classical.paths.atlas import Atlas
from epiecon.classical.paths.itinerary import itinerary
from epiecon.classical.paths.plans import Plans
from epiecon.classical.paths.refinement import Optima
from epiecon.classical.paths.system import System
from epiecon.classical.pontryagin import Pontryagin
from epiecon.numerics.arrays import Floats

LATE = 7.0
"""A path is looked at when its discount factor is e to minus this."""
TOGETHER, NEAR = 0.05, 0.3
MAX_ENDS, MAX_SWITCHES = 6, 4
SECTIONS, ROUNDS = 8, 3


class Rest(NamedTuple):
    x: Tensor
    u: Tensor
    value: float
    """Of staying there."""
    exact: bool
    """Whether it solves Pontryagin's conditions, or is only where paths were seen to stop."""


class Switch(NamedTuple):
    sides: Tensor
    """Two states close together, from which the optimal paths part."""
    ends: tuple[int, int]


def steady_states(system: System, plans: Plans) -> list[Rest]:
    """Those that paths can approach: from the ends of these plans, and from a search."""
    if system.space.horizon or system.space.fixed or not system.moving:
        return []
    pontryagin, late = Pontryagin(system.hamiltonian), _late(system, plans)
    rests = [] if system.space.levels else [pontryagin.steady_state()]
    found = [Rest(r.x[0], r.u[0], r.point[-1], True) for r in rests if r]
    groups = _groups(late)
    for group in groups[:MAX_ENDS]:
        way = itinerary(system, plans[group[:1]])
        end = way.rows(np.searchsorted(way.t.numpy(), [LATE / system.rate]))
        if _nearest(system, late[group[:1]], found, TOGETHER)[0] >= 0:
            continue
        rest = None if system.space.levels else pontryagin.rest_near(end.x, end.gradient, end.value)
        speed = system.equations.drift(end.x, end.u) / system.space.stretch(end.x)
        if rest is not None:
            new = Rest(rest.x[0], rest.u[0], rest.point[-1], True)
        elif len(group) > 2 and len(groups) <= MAX_ENDS and speed.abs().max() < 0.03 * system.pace:
            new = Rest(end.x[0], end.u[0], float(end.value), False)
        else:
            continue
        place = system.space.coordinates(new.x[None]).numpy()
        found += [new] if _nearest(system, place, found, TOGETHER / 5)[0] < 0 else []
    return sorted(found, key=lambda rest: rest.x.tolist())


def destinations(system: System, plans: Plans, rests: list[Rest]) -> np.ndarray:
    """The steady state that each plan comes near; -1 if none."""
    return _nearest(system, _late(system, plans), rests, NEAR)


def switches(atlas: Atlas, rests: list[Rest], solve: Callable[[Tensor], Optima]) -> list[Switch]:
    """Between neighbouring states whose optimal paths have different ends."""
    system, plans = atlas.system, atlas.plans[atlas.best]
    ends, x = destinations(system, plans, rests), torch.from_numpy(plans.origin)
    discrete = plans.origin[:, list(system.space.levels)]
    apart = np.where(ends[:, None] < ends, atlas.distances(x, plans), np.inf)
    apart[(discrete[:, None] != discrete).any(2)] = np.inf
    pairs: list[tuple[int, int]] = []
    while len(pairs) < MAX_SWITCHES and apart.min() < 0.5:
        one, other = map(int, np.unravel_index(apart.argmin(), apart.shape))
        pairs.append((one, other))
        # The next pair must lie on another stretch of the boundary.
        close = (atlas.distances(x[[one]], plans)[0] < 0.6) & (ends == ends[one])
        apart[np.ix_(close, ends == ends[other])] = np.inf
    if not pairs:
        return []
    sides, shares = x[torch.tensor(pairs)], torch.linspace(0, 1, SECTIONS + 1).double()[:, None]
    first, rows = ends[[one for one, _ in pairs], None], torch.arange(len(pairs))[:, None]
    for _ in range(ROUNDS):
        line = torch.lerp(sides[:, :1], sides[:, 1:], shares)
        found = solve(line[:, 1:-1].flatten(0, 1))
        if (found.chosen < 0).any():
            break
        same = (
            destinations(system, found.plans[found.chosen], rests).reshape(len(pairs), -1) == first
        )
        last = torch.from_numpy(same.cumprod(1).sum(1))[:, None]
        sides = line[rows, torch.cat([last, last + 1], 1)]
    return [Switch(two, (ends[a], ends[b])) for two, (a, b) in zip(sides, pairs, strict=True)]


def _late(system: System, plans: Plans) -> Floats:
    """Coordinates, averaged over two nodes because stiff ones zigzag."""
    if system.space.horizon:
        return np.full(plans.origin.shape, np.nan)
    node, rows = (plans.t < LATE / system.rate).sum(1), np.arange(len(plans))
    z = (plans.z[rows, node - 1] + plans.z[rows, node]) / 2
    late = system.space.coordinates(torch.from_numpy(plans.origin)).numpy()
    late[:, system.moving] = z[:, : len(system.moving)]
    return late


def _groups(late: Floats) -> list[np.ndarray]:
    """Of the rows that lie together, the largest first."""
    left, groups = np.arange(len(late)), []
    while len(left):
        near = np.abs(late[left] - late[left[0]]).max(1) <= TOGETHER
        near[0] = True
        groups.append(left[near])
        left = left[~near]
    return sorted(groups, key=len, reverse=True)


def _nearest(system: System, late: Floats, rests: list[Rest], within: float) -> np.ndarray:
    if not rests:
        return np.full(len(late), -1)
    places = system.space.coordinates(torch.stack([rest.x for rest in rests])).numpy()
    gaps = np.abs(late[:, None] - places).max(2)
    return np.where(gaps.min(1) < within, gaps.argmin(1), -1)
