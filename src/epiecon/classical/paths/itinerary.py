"""A solved plan in the model's own units, node by node."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from epiecon.classical.paths.plans import Plans, interpolate, midpoints
from epiecon.classical.paths.system import System
from epiecon.classical.paths.transcription import Transcription


class Itinerary(NamedTuple):
    t: Tensor
    x: Tensor
    u: Tensor
    value: Tensor
    gradient: Tensor
    """NaN for time and for discrete states."""
    discount: Tensor
    """The factor so far. Where it is tiny, the optimiser had little reason to be accurate."""

    def rows(self, index: Tensor | np.ndarray) -> "Itinerary":
        return Itinerary(*(part[index] for part in self))


@np.errstate(all="ignore")
def itinerary(system: System, plan: Plans) -> Itinerary:
    """Of a single plan."""
    problem, space, t, z = Transcription.of(system, plan), system.space, plan.t[0], plan.z[0]
    origin = np.repeat(plan.origin, len(t), axis=0)
    middles = np.hstack([midpoints(plan.z)[0], plan.v[0]])
    earned = problem.weight[0] * system.flows(origin[1:], midpoints(plan.t)[0], middles)[:, -1]
    last = problem.discount[0, -1] * system.prize(origin[:1], t[-1:], z[-1:])[0]
    further = np.exp(-z[:, -1]) if system.varying else np.ones(len(t))
    value = np.append(earned, last)[::-1].cumsum()[::-1] / problem.discount[0] / further
    x = system.states(origin, t, z).contiguous()
    x[0] = torch.from_numpy(plan.origin[0])
    gradient = torch.full_like(x, torch.nan)
    prices = plan.price[0, :, : len(space.moving)] / further[:, None]
    gradient[:, space.moving] = torch.from_numpy(prices)
    u = system.controls(x, interpolate(plan.t, midpoints(plan.t), plan.v)[0])
    t, value, discount = map(torch.tensor, (t, value, problem.discount[0] * further))
    return Itinerary(t, x, u, value, gradient / space.stretch(x), discount)
