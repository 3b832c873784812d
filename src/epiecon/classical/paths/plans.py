"""Paths on meshes of their own, all with the same number of intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from epiecon.numerics.arrays import Floats

GRADING = 0.35
"""Neighbouring intervals differ in length by about this share at most."""
FEWEST = 3.0
"""Times the root of their number, so many intervals would span a path. An interval longer than
1/discount would turn the sign of a return, and the tail would then hold up every step."""


@dataclass(frozen=True)
class Rows:
    """Arrays that share their first axis."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(**{name: part[rows] for name, part in vars(self).items()})

    def __setitem__(self, rows: Any, other: Self) -> None:
        for name, part in vars(self).items():
            part[rows] = getattr(other, name)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = vars(parts[0])
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


@dataclass(frozen=True)
class Plans(Rows):
    owner: np.ndarray
    """The number of the state that was asked about. Several plans may compete for one."""
    origin: Floats
    """That state."""
    t: Floats
    """The nodes, as time since the start: (plans, intervals + 1)."""
    z: Floats
    v: Floats
    """Constant over each interval."""
    price: Floats
    """The slope of the value in z at each node, undiscounted."""
    need: Floats
    """How many intervals of a better mesh each one should hold, up to a factor."""

    @property
    def intervals(self) -> int:
        return self.v.shape[1]

    def on(self, t: Floats) -> "Plans":
        """Moved to other nodes. Midpoints carry the states, because stiff nodes zigzag."""
        times, wanted = midpoints(self.t), midpoints(t)
        knots = np.hstack([self.t[:, :1], times, self.t[:, -1:]])
        states = np.hstack([self.z[:, :1], midpoints(self.z), self.z[:, -1:]])
        density = interpolate(wanted, times, (self.need / np.diff(self.t))[:, :, None])[:, :, 0]
        return replace(
            self,
            t=t,
            z=interpolate(t, knots, states),
            v=interpolate(wanted, times, self.v),
            price=interpolate(t, self.t, self.price),
            need=density * np.diff(t),
        )

    def halved(self) -> "Plans":
        t = np.repeat(self.t, 2, axis=1)
        return self.on(midpoints(t))

    def remeshed(self, intervals: int, first: float = 1.0) -> "Plans":
        """With nodes where they are needed, and the first interval shortened to a share."""
        fine = self.t
        for _ in range(2):
            fine = midpoints(np.repeat(fine, 2, axis=1))
        times, share = midpoints(fine), self.need / self.need.sum(1, keepdims=True)
        length = np.repeat(np.diff(self.t) / (intervals * share), 4, axis=1)
        length = np.minimum(length, first * length[:, :1] + GRADING * times)
        rising = np.minimum.accumulate(length - GRADING * times, 1) + GRADING * times
        falling = np.minimum.accumulate((length + GRADING * times)[:, ::-1], 1)[:, ::-1]
        length = np.maximum(np.minimum(rising, falling - GRADING * times), 1e-13 * fine[:, -1:])
        longest = fine[:, -1:] / (FEWEST * intervals**0.5)
        for _ in range(4):
            passed = np.pad(
                np.cumsum(np.diff(fine) / length.clip(max=longest), 1), ((0, 0), (1, 0))
            )
            length = length * passed[:, -1:] / intervals
        marks = passed[:, -1:] * np.linspace(0, 1, intervals + 1)
        return self.on(interpolate(marks, passed, fine[:, :, None])[:, :, 0])


def midpoints(nodes: Floats) -> Floats:
    return (nodes[:, 1:] + nodes[:, :-1]) / 2


def interpolate(at: Floats, knots: Floats, values: Floats) -> Floats:
    """Row by row, linear between knots and constant beyond. `values` has a further axis."""
    places = np.arange(knots.shape[1], dtype=float)
    found = [np.interp(wanted, known, places) for wanted, known in zip(at, knots, strict=True)]
    place = np.nan_to_num(np.reshape(found, at.shape))
    before, rows = np.minimum(place.astype(int), len(places) - 2), np.arange(len(at))[:, None]
    share = (place - before)[:, :, None]
    return values[rows, before] * (1 - share) + values[rows, before + 1] * share
