"""The coordinates in which paths are followed: logarithms, for states that stay above a min."""

import numpy as np

from epiecon.model.layout import Layout
from epiecon.numerics.arrays import Floats

EXTINCT = -600.0
"""Below this logarithm a state is as good as gone, and only the proportions of a vector matter."""


class Chart:
    def __init__(self, states: Layout) -> None:
        owners = states.owners
        self.logged = np.array([s.min is not None and s.min < s.low for s in owners])
        self.vanishes = np.array([s.vanishes for s in owners]) & self.logged
        self.origin = np.where(self.logged, [s.min or 0.0 for s in owners], 0.0)[:, None]
        ends = np.array([(s.low, s.high) for s in owners], dtype=float)
        self.low, self.ranges = ends[:, 0], ends[:, 1] - ends[:, 0]
        self.half = np.diff(self._straight(ends - self.origin))[:, 0] / 2
        """Half the width of the domain."""
        self._groups, self._blends = [], []
        for own in (states.indices([name]) for name in states.places):
            rows, blend = slice(own[0], own[-1] + 1), owners[own[0]].blend
            self._groups += [rows] if self.logged[own[0]] else []
            if blend is not None:
                self._blends.append((rows, np.asarray(blend), np.linalg.inv(blend)))

    def places(self, x: Floats) -> Floats:
        return self._straight(self.blended(x - self.origin))

    def states(self, z: Floats) -> tuple[Floats, Floats]:
        """And how far the blended states move with each coordinate."""
        x, stretch = z.copy(), np.ones_like(z)
        for rows in self._groups:
            logs = z[rows]
            if logs.min(initial=0) < EXTINCT:
                logs = np.maximum(logs + (EXTINCT - logs.max(0)).clip(min=0), EXTINCT - 90)
            x[rows] = stretch[rows] = np.exp(logs)
        for rows, _, inverse in self._blends:
            x[rows] = inverse @ x[rows]
        return x + self.origin, stretch

    def blended(self, moves: Floats) -> Floats:
        return self._turned(moves, [(rows, blend) for rows, blend, _ in self._blends])

    def of_blends(self, prices: Floats) -> Floats:
        """The prices of the blended states, from those of the model's own."""
        return self._turned(prices, [(rows, inverse.T) for rows, _, inverse in self._blends])

    def of_states(self, prices: Floats) -> Floats:
        return self._turned(prices, [(rows, blend.T) for rows, blend, _ in self._blends])

    def _straight(self, x: Floats) -> Floats:
        return np.where(self.logged[:, None], np.log(x.clip(min=1e-300)), x)

    @staticmethod
    def _turned(columns: Floats, matrices: list[tuple[slice, Floats]]) -> Floats:
        columns = columns.copy() if matrices else columns
        for rows, matrix in matrices:
            columns[rows] = matrix @ columns[rows]
        return columns
