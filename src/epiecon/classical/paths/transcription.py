"""Plans on fixed meshes as finite problems: a cost to minimise, and defects to bring to zero."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiecon.classical.paths.plans import Plans, Rows, interpolate, midpoints
from epiecon.classical.paths.system import System
from epiecon.numerics.arrays import Floats


class Slopes(NamedTuple):
    flows: Floats
    """Of the speeds and the pay-off, by (m, v)."""
    bend: Floats
    """The Lagrangian's curvature in (m, v)."""
    end: Floats
    end_bend: Floats


@dataclass(frozen=True)
class Transcription(Rows):
    """Costs are pay-offs with the other sign, in units of `worth`."""

    origin: Floats
    t: Floats
    weight: Floats
    """Discounted time in each interval. With no horizon, the last one stands for all the rest."""
    discount: Floats
    """At each node."""
    anchor: Floats
    bequest: Floats
    """With no horizon, the last state is worth the price that mid-path foretells, and is tied to
    where it was, so that nothing is spent at the end."""
    worth: Floats

    @classmethod
    def of(cls, system: System, plans: Plans) -> "Transcription":
        rate, discount, h = system.rate, np.exp(-system.rate * plans.t), np.diff(plans.t)
        weight = discount[:, :-1] * (-np.expm1(-rate * h) / rate if rate else h)
        if not system.space.horizon:
            weight[:, -1] += discount[:, -1] / rate
        ending = plans.z[:, -1].copy(), last_prices(plans.t, plans.price, rate)
        return cls(plans.origin, plans.t, weight, discount, *ending, np.ones(len(plans)))

    @property
    def share(self) -> Floats:
        return self.weight / self.weight.sum(1, keepdims=True)

    def evaluate(self, system: System, z: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
        """The utility, the cost, and the defects."""
        flows = system.flows(*self._points(z, v)).reshape(*v.shape[:2], -1)
        utility = (self.weight * flows[:, :, -1]).sum(1)
        defect = np.diff(self.t)[:, :, None] * flows[:, :, :-1] - np.diff(z, axis=1)
        if system.space.horizon:
            utility += self.discount[:, -1] * system.prize(*self._end(z))[:, 0]
            return utility, -utility / self.worth, defect
        return utility, self.ending(z) - utility / self.worth, defect

    def ending(self, z: Floats) -> Floats:
        """The cost of the last state, if there is no horizon."""
        gap, (price, tie) = z[:, -1] - self.anchor, self._ending()
        return (tie * np.hypot(1, gap) - price * gap).sum(1)

    def slopes(self, system: System, z: Floats, v: Floats, price: Floats) -> Slopes:
        """`price` is the slope of the cost to go at each node."""
        origin, t, y = self._points(z, v)
        of_speeds = np.diff(self.t)[:, :, None] * price[:, 1:]
        weights = np.dstack([of_speeds, -self.weight / self.worth[:, None]]).reshape(len(y), -1)
        found = system.of_flows(origin, t, *system.steps(y), weights)
        flows, bend = (part.reshape(*v.shape[:2], *part.shape[1:]) for part in found)
        if not system.space.horizon:
            gap, (price, tie) = z[:, -1] - self.anchor, self._ending()
            pull = tie / np.hypot(1, gap)
            return Slopes(flows, bend, pull * gap - price, pull[:, :, None] * np.eye(system.n))
        (origin, t, y), weights = self._end(z), -self.discount[:, -1:] / self.worth[:, None]
        y, steps = system.steps(y)
        y = y.clip(system.end_low + 2 * steps, system.end_high - 2 * steps)
        end, end_bend = system.of_prize(origin, t, y, steps, weights)
        return Slopes(flows, bend, weights * end[:, 0], end_bend)

    def _ending(self) -> tuple[Floats, Floats]:
        """The last state's price and the strength of its tie, a guess if it has no price."""
        price = self.bequest / self.worth[:, None]
        guessed = 0.3 * ~price.any(1, keepdims=True) / (1 + self.anchor**4)
        return self.discount[:, -1:] * price, self.discount[:, -1:] * (
            1.5 * np.abs(price) + guessed
        )

    def _points(self, z: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
        y = np.dstack([midpoints(z), v])
        origin = np.repeat(self.origin, v.shape[1], axis=0)
        return origin, midpoints(self.t).ravel(), y.reshape(-1, y.shape[2])

    def _end(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        return self.origin, self.t[:, -1], z[:, -1]


def last_prices(t: Floats, price: Floats, rate: float) -> Floats:
    """Carried forward from mid-path, at the growth that they have there."""
    dates = t[:, -1:] * np.array([0.4, 0.6])
    early, late = interpolate(dates, midpoints(t), midpoints(price)).transpose(1, 0, 2)
    growth = np.where(early * late > 0, late / early, 1)
    return late * np.clip(growth, 0.5, np.maximum(np.exp(0.18 * rate * t[:, -1:]), 1)) ** 2
