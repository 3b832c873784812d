"""Where the equations, which were written for the domain, stop making sense beyond it."""

from collections.abc import Callable

import numpy as np

from epiecon.classical.grid.terms import Terms
from epiecon.numerics.arrays import Floats

SHARES = np.linspace(0, 1, 9)
ZOOMS = 14


def past_a_pole(terms: Terms, x: Floats, function: Callable[[Floats], Floats]) -> np.ndarray:
    """Whether a pay-off falls without bound on the way from the domain to each state.

    Beyond its pole at zero, -1/a is positive. Nobody who writes it means that as a reward.
    """
    space, past = terms.space, np.zeros(len(x), dtype=bool)
    # A state that is kept in logarithms has its pole at its min, which the grid never reaches.
    home = np.where(space.logged.numpy(), x, np.clip(x, space.low.numpy(), space.high.numpy()))
    rows = np.flatnonzero((home != x).any(1))
    first, last, depth = home[rows], x[rows], None
    for _ in range(ZOOMS):
        if not len(rows):
            return past
        line = first + SHARES[:, None, None] * (last - first)
        found = function(line.reshape(-1, x.shape[1])).reshape(len(SHARES), -1)
        found = np.where(np.isnan(found), np.inf, found)
        lowest, each = found.argmin(0), np.arange(len(rows))
        if depth is None:
            depth = np.abs(found[lowest, each]) + np.abs(found[0])
        deep = found[lowest, each] < -1e3 * depth
        past[rows[deep]] = True
        # Around a smooth minimum the values soon level out.
        going = ~deep & (np.ptp(found, axis=0) > 1e-2 * depth)
        first = line[np.maximum(lowest - 1, 0), each][going]
        last = line[np.minimum(lowest + 1, len(SHARES) - 1), each][going]
        rows, depth = rows[going], depth[going]
    return past


def nearest_feasible(terms: Terms, x: Floats) -> Floats:
    """The last feasible state on the way to each from the middle of the domain."""
    sample = terms.sample[:, terms.moving]
    distance = np.square((sample - sample.mean(0)) / sample.std(0)).sum(1)
    inside, outside = x.copy(), x
    inside[:, terms.moving] = sample[distance.argmin()]
    for _ in range(30):
        middle = (inside + outside) / 2
        allowed = terms.feasible(middle)[:, None]
        inside, outside = np.where(allowed, middle, inside), np.where(allowed, outside, middle)
    return inside
