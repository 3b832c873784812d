"""A path with no horizon is cut off where what is left no longer matters."""

from dataclasses import replace

import numpy as np

from epiecon.classical.paths.plans import Plans, interpolate, midpoints
from epiecon.classical.paths.system import System
from epiecon.numerics.arrays import Floats

LONGEST = 200.0
"""In units of 1/discount."""


def tail_worth(system: System, plans: Plans) -> Floats:
    """What the states are still worth when a path with no horizon is about to be cut off."""
    if system.space.horizon:
        return np.zeros(len(plans))
    worth = np.exp(-system.rate * plans.t) * np.abs(plans.price).sum(2)
    return np.where(plans.t > 0.9 * plans.t[:, -1:], worth, 0).max(1)


def lengthened(system: System, plans: Plans, share: float) -> Plans:
    """So that the tail is worth this share of the start. Growth can offset most of discounting."""
    if system.space.horizon:
        return plans
    worth = np.exp(-system.rate * plans.t) * np.abs(plans.price).sum(2)
    faded = np.log(worth.max(1) / tail_worth(system, plans))
    factor = np.nan_to_num(-np.log(share) / np.maximum(faded, 1), nan=1)
    short = (factor > 1) & (plans.t[:, -1] < LONGEST / system.rate)
    if short.any():
        plans = plans[np.arange(len(plans))]
        plans[short] = _continued(system, plans[short], np.minimum(1.1 * factor[short], 2))
    return plans


def _continued(system: System, plans: Plans, factor: Floats) -> Plans:
    """At the growth that the path has halfway along, where its end does not yet bend it."""
    end = plans.t[:, -1:]
    dates, t = end * np.array([0.3, 0.5]), plans.t * (1 + (factor[:, None] - 1) * plans.t / end)

    def carried(at: Floats, values: Floats, geometric: np.ndarray | bool) -> Floats:
        knots = midpoints(plans.t)
        early, late = np.split(interpolate(dates, knots, values), 2, axis=1)
        ahead = ((at - dates[:, 1:]) / np.diff(dates))[:, :, None]
        grown = late * np.where(early * late > 0, late / early, 1) ** ahead
        later = np.where(geometric, grown, late + (late - early) * ahead)
        return np.where(ahead > 0, later, interpolate(at, knots, values))

    z = carried(t, midpoints(plans.z), False)
    z[:, 0] = plans.z[:, 0]
    v, price = (
        carried(midpoints(t), plans.v, ~system.ranged),
        carried(t, midpoints(plans.price), True),
    )
    return replace(plans, t=t, z=z, v=v, price=price)
