"""What an outbreak adds to value in each state of health, for a household whose wealth stays put.

This part of the value function needs no training. It holds all that is abrupt in time, such as the
jump at a wave and the kink where support ends, and leaves the network a small, continuous rest.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epiecon.households.grid.timeline import Timeline
from epiecon.households.model import Switch
from epiecon.numerics.arrays import Floats

_NEWTON_STEPS = 2


class Prospects(NamedTuple):
    """What a household faces at one time."""

    payoff: Floats
    """In utility, by level of wealth and state, before any spending on health."""
    switches: Sequence[Switch]


def health_effect(
    timeline: Timeline,
    path: Sequence[Prospects],
    at_rest: Prospects,
    settled: Floats,
    marginal: Floats,
    rate: float,
    jump: Callable[[int, Floats], Floats],
) -> Floats:
    """By time, wealth and state: the HJB equation less the stationary one, with no saving.

    `settled` is the stationary value, and `marginal` the utility of goods at each level of wealth.
    `jump` gives the change in value across the event after a node, from the effect after it.
    """
    last, identity = len(path) - 1, np.eye(settled.shape[1])
    resting, _ = _hamiltonian(at_rest, settled, marginal)
    added = np.zeros((last + 1, *settled.shape))
    for n in reversed(range(last)):
        stencil, later = timeline.backward[n], added[n + 1]
        if stencil is None:
            added[n] = later + jump(n, later)
            continue
        latest, shift = added[min(n + 2, last)], rate + stencil.now
        known = stencil.last * later - stencil.before * latest - resting
        added[n] = later + stencil.ratio * (later - latest)
        for _ in range(_NEWTON_STEPS):
            flow, generator = _hamiltonian(path[n], settled + added[n], marginal)
            residual = (flow + known - shift * added[n])[..., None]
            added[n] += np.linalg.solve(shift * identity - generator, residual)[..., 0]
    return added


def _hamiltonian(prospects: Prospects, value: Floats, marginal: Floats) -> tuple[Floats, Floats]:
    """At the best spending; and the generator of health, which is its derivative in the value."""
    flow, generator = prospects.payoff.copy(), np.zeros((*value.shape, value.shape[1]))
    for switch in prospects.switches:
        gain = value[:, switch.target] - value[:, switch.source]
        spending = switch.best_spending(gain, marginal) if switch.scale else 0.0
        rate = switch.rate(spending)
        flow[:, switch.source] += rate * gain - marginal * spending
        generator[:, switch.source, switch.target] += rate
        generator[:, switch.source, switch.source] -= rate
    return flow, generator
