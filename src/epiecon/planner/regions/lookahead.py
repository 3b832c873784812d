"""What health spending is worth along the network's own paths.

The HJB residual is one number for all the regions, and a region that spends little hardly shows
in it. So each round also follows the policy for a few quarters, carries the network's marginal
values back to the start by the adjoint equation, and learns each region's return from those.
At the solution both conditions hold; the second only says where accuracy matters.
"""

from typing import NamedTuple

import numpy as np

from epiecon.hjb.simulation import follow
from epiecon.hjb.value import ValueFunction
from epiecon.numerics.arrays import Floats
from epiecon.numerics.ode import Paths
from epiecon.planner.model import Control
from epiecon.planner.regions.model import Economy, Point
from epiecon.planner.regions.policy import answers

GENERATIONS = 11
"""How far to look ahead, in lengths of an illness."""
LATER_STATES = 0.1
"""The chance that an early step of a path is kept besides its start."""


class Lookahead(NamedTuple):
    """A row for each state, and a column for each region. NaN where a path broke down."""

    x: Floats
    first_return: Floats
    weight: Floats
    """Turns an error in the return into the relative error that it causes in h."""
    error: Floats
    """The network's."""


@np.errstate(all="ignore")
def look_ahead(
    value: ValueFunction, economy: Economy, starts: Floats, rng: np.random.Generator | None = None
) -> Lookahead:
    """At the starts; with `rng`, these are followed by some later states of their paths."""
    model, regions = economy.model, economy.regions
    scale = np.repeat([model.steady_capital(1.0), 0.2, 1, np.inf], [1, regions, regions, 1])
    horizon = GENERATIONS / model.removal_rate
    paths = follow(value, starts, horizon, 2e-5 * scale, max_steps=100)
    kept = np.zeros(paths.t.shape, bool)
    if rng is not None:
        chance = LATER_STATES * np.exp(-3 * paths.t / horizon)
        kept[1:] = (np.diff(paths.t, axis=0) > 0) & (rng.random(kept.shape) < chance)[1:]
    kept[0] = True
    x, marginal = paths.y[kept][:, :-2], _carried_back(value, economy, paths)[kept]
    state, own = Point.of(x), _marginal(value, x)
    target, found = (economy.first_return(state, Point.of(each)) for each in (marginal, own))
    h = economy.best_controls(state, Point.of(marginal)).h
    slope = (h + model.contact_shift) / target.clip(min=1) / (1 - model.contact_elasticity)
    # Far below the threshold at which spending begins, an error changes nothing.
    weight = slope / (h.clip(min=model.contact_shift) * (2 - target).clip(min=1))
    return Lookahead(x, target, weight, np.abs(found - target) * weight)


def _marginal(value: ValueFunction, x: Floats) -> Floats:
    gradient = value.jet(value.tensor(x)).gradient.cpu().double().numpy()
    gradient[:, 1:] *= x.shape[1] // 2
    return gradient


def _carried_back(value: ValueFunction, economy: Economy, paths: Paths) -> Floats:
    """Marginal values per head at every step of the paths, by Runge-Kutta steps from their ends."""
    size = 1 + 2 * economy.regions
    x, slopes, widths = paths.y[..., :size], paths.slopes[..., :size], np.diff(paths.t, axis=0)

    def rates(states: Floats, found: Floats, marginal: Floats) -> Floats:
        state, control = Point.of(states), Control(found[:, 1:2], found[:, 2:])
        drift = economy.drift(state, control)
        return np.hstack(
            economy.costate_drift(state, control, Point.of(marginal), found[:, :1], drift)
        )

    marginals, found = np.empty_like(x), answers(value, x[-1])
    marginals[-1] = np.where(paths.finished[:, None], _marginal(value, x[-1]), np.nan)
    for step in reversed(range(len(widths))):
        marginals[step] = marginals[step + 1]
        moved = np.flatnonzero(widths[step] > 0)
        width, last = widths[step, moved, None], marginals[step, moved]
        early, late = x[step : step + 2, moved]
        middle = (early + late) / 2 + width * (slopes[step, moved] - slopes[step + 1, moved]) / 8
        at_early, at_middle = np.split(answers(value, np.vstack([early, middle])), 2)
        first = rates(late, found[moved], last)
        second = rates(middle, at_middle, last - width / 2 * first)
        third = rates(middle, at_middle, last - width / 2 * second)
        fourth = rates(early, at_early, last - width * third)
        marginals[step, moved] = last - width * (first + 2 * (second + third) + fourth) / 6
        found[moved] = at_early
    return marginals
