"""A plan's controls, played again by an adaptive integrator that shares nothing with its mesh."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from epiecon.classical.paths.plans import Plans
from epiecon.classical.paths.system import System
from epiecon.numerics.ode import integrate

MAX_STEPS = 25
SEEN = 1e-4
"""Limits are watched while the discount factor is above this."""


class Replay(NamedTuple):
    utility: Tensor
    visited: Tensor
    """States along the way, which nothing has clipped."""


@torch.no_grad()
@np.errstate(all="ignore")
def replay(system: System, plans: list[Plans]) -> Replay:
    """Each interval starts from its own node, so that an unstable path cannot run away. Where it
    misses the next node, the gap is valued at that node's prices.
    """
    space, n = system.space, system.n
    owner = np.concatenate([np.full(plan.intervals, k) for k, plan in enumerate(plans)])
    origin = np.concatenate([plan.origin for plan in plans])[owner]
    parts = [
        (p.t[0, :-1], np.diff(p.t[0]), p.z[0, :-1], p.z[0, 1:], p.v[0], p.price[0, 1:])
        for p in plans
    ]
    t, h, start, end, v, price = map(np.concatenate, zip(*parts, strict=True))

    def rates(s: np.ndarray, y: np.ndarray) -> np.ndarray:
        flows = system.flows(origin, t + s, np.hstack([y[:, :n], v]))
        flows[:, -1] *= np.exp(-system.rate * s)
        return flows

    size = np.abs(rates(0 * t, start)[:, -1]) * h + 1e-3 * system.worth
    tolerance = 1e-7 * np.column_stack([np.maximum(np.abs(start), 1), size])
    paths = integrate(rates, np.pad(start, ((0, 0), (0, 1))), h, tolerance, max_steps=MAX_STEPS)
    # An interval too stiff to finish has long since come to the rest that it keeps.
    reached, last, slope = paths.t[-1], paths.y[-1], paths.slopes[-1]
    left = -np.expm1(-system.rate * (h - reached)) / system.rate if system.rate else h - reached
    gap = np.where(paths.finished[:, None], last[:, :n] - end, 0)
    gains = last[:, -1] + slope[:, -1] * left + np.exp(-system.rate * h) * (price * gap).sum(1)
    utility = np.bincount(owner, np.exp(-system.rate * t) * gains)
    final = np.flatnonzero(np.diff(owner, append=-1))
    ending = (t + h)[final]
    if space.horizon:
        utility += (
            np.exp(-system.rate * ending) * system.prize(origin[final], ending, end[final])[:, 0]
        )
    else:
        utility += np.exp(-system.rate * t[final]) * slope[final, -1] / system.rate

    step, row = np.nonzero((np.diff(paths.t, axis=0) > 0) & (np.exp(-system.rate * t) > SEEN))
    z = space.coordinates(torch.from_numpy(origin[row]))
    z[:, space.moving] = torch.from_numpy(paths.y[step + 1, row, : len(space.moving)])
    visited = space.states(z.clamp_min(-1e3))
    if space.horizon:
        visited[:, -1] += torch.from_numpy(t[row] + paths.t[step + 1, row])
    return Replay(torch.from_numpy(utility), visited)
