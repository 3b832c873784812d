"""Plans that rest for a while and then move on.

With no horizon that is never best: either the move pays, and should be made at once, or it does
not. Newton's method would shift its date by only a node at each step.
"""

from dataclasses import replace

import numpy as np

from epiecon.classical.paths.plans import Plans, midpoints
from epiecon.classical.paths.system import System

RESTING, MOVING, MOVED = 0.1, 0.5, 0.1
"""Two speeds, in units of the discount rate, and a distance."""
WORTH_HASTENING = 1e-4
"""A later move, by its discount factor, only prepares for the end of the mesh."""


def unpaused(system: System, plans: Plans) -> Plans:
    """Each such plan gives way to one that stays for ever, and one that does not wait."""
    if system.space.horizon or not system.moving:
        return plans
    z, times = midpoints(plans.z)[:, :, : len(system.moving)], midpoints(plans.t)
    speed = np.abs(np.diff(z, axis=1)).max(2) / np.diff(times) / system.rate
    slow = speed < RESTING
    # The top of a wave is still for an instant only.
    rested = np.cumsum(slow * np.diff(times), 1) > min(0.3 / system.rate, 3 / system.fastest)
    rows, stop = np.arange(len(plans)), rested.argmax(1)
    after = np.arange(plans.intervals) > stop[:, None]
    away = after & (np.abs(z - z[rows, stop, None]).max(2) > MOVED)
    away &= np.pad(speed > MOVING, ((0, 0), (1, 0)))
    paused = rested.any(1) & away.any(1)
    if not paused.any():
        return plans
    some, stop, after, rows = plans[paused], stop[paused], after[paused], np.arange(paused.sum())
    later = np.pad(after, ((0, 0), (1, 0)))[:, :, None]
    staying = replace(
        some,
        z=np.where(later, midpoints(some.z)[rows, stop, None], some.z),
        v=np.where(after[:, :, None], some.v[rows, stop, None], some.v),
        price=np.where(later, midpoints(some.price)[rows, stop, None], some.price),
        need=np.where(after, 1e-3 * some.need, some.need),
    )
    leaving = away[paused].argmax(1)
    waiting = np.pad(slow[paused], ((0, 0), (1, 0))) & (
        np.arange(plans.intervals) < leaving[:, None]
    )
    t = np.pad(np.cumsum(np.diff(some.t) * np.where(waiting, 0.01, 1), 1), ((0, 0), (1, 0)))
    t[:, -1] = some.t[:, -1]
    soon = np.exp(-system.rate * some.t[rows, leaving]) > WORTH_HASTENING
    return Plans.joined([plans[~paused], staying, replace(some, t=t)[soon]])
