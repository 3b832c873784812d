"""The time grid of a transition. An outbreak takes days and capital decades, so steps grow."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from epiecon.households.model import DAYS_PER_QUARTER
from epiecon.numerics.arrays import Floats


class Stencil(NamedTuple):
    """A backward difference, per quarter: y' = now y[n] − last y[n−1] + before y[n−2]."""

    now: float
    last: float
    before: float
    ratio: float
    """This step over the last; 0 in a first-order step."""


@dataclass(frozen=True)
class Timeline:
    days: Floats
    """The day of an event comes twice: just before it, and just after."""
    order: int = 2

    @cached_property
    def spell(self) -> np.ndarray:
        """How many events have passed at each node."""
        return np.cumsum(np.diff(self.days, prepend=-1) == 0)

    @cached_property
    def forward(self) -> list[Stencil | None]:
        """The stencil that reaches each node; none at the start, or across an event."""
        return _stencils(self.days, self.order)

    @cached_property
    def backward(self) -> list[Stencil | None]:
        return _stencils(-self.days[::-1], self.order)[::-1]

    def interpolate(self, table: Floats, days: Floats) -> Floats:
        """Rows at other days, by a spline between events. An event's day has the later value."""
        result = np.empty((len(days), *table.shape[1:]))
        for spell in range(self.spell[-1] + 1):
            nodes = self.spell == spell
            since = days >= self.days[nodes][0]
            result[since] = CubicSpline(self.days[nodes], table[nodes])(days[since])
        return result

    def around(self, day: float) -> tuple[list[int], Floats]:
        """The four nodes nearest to a day with no event between, and their weights in a cubic."""
        latest = np.searchsorted(self.days, day, side="right") - 1
        spell = np.flatnonzero(self.spell == self.spell[latest])
        nodes = np.clip(latest - 1, spell[0], spell[-1] - 3) + np.arange(4)
        return nodes.tolist(), CubicSpline(self.days[nodes], np.eye(4))(day)

    def doubled(self) -> "Timeline":
        """The same nodes, and more of the last step's length until twice the horizon."""
        end, step = self.days[-1], self.days[-1] - self.days[-2]
        extra = end + step * np.arange(1, np.ceil(end / step) + 1)
        return Timeline(np.concatenate([self.days, extra]), self.order)


def stretched_days(
    events: list[float], horizon: float, pace: float, steps: int, halvings: int = 0
) -> Floats:
    """Steps in proportion to `pace` plus the days since the last event.

    `steps` would span the horizon if there were no event.
    """
    spells = []
    for first, last in pairwise([0.0, *events, horizon]):
        span = np.log1p((last - first) / pace)
        count = max(3, round(steps * span / np.log1p(horizon / pace))) * 2**halvings
        days = first + pace * np.expm1(np.linspace(0, span, count + 1))
        days[-1] = last
        spells.append(days)
    return np.concatenate(spells)


def _stencils(days: Floats, order: int) -> list[Stencil | None]:
    stencils: list[Stencil | None] = [None]
    for previous, step in pairwise([0.0, *(np.diff(days) / DAYS_PER_QUARTER).tolist()]):
        ratio = step / previous if previous and order == 2 else 0.0
        now, last, before = (1 + 2 * ratio) / (1 + ratio), 1 + ratio, ratio**2 / (1 + ratio)
        stencils.append(Stencil(now / step, last / step, before / step, ratio) if step else None)
    return stencils
