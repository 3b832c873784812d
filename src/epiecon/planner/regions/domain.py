"""States of the domain, drawn so that the regions differ in every way that they can.

Independent draws for each region would all look alike: the means over ten regions hardly vary.
So the regions fall into a few groups of random sizes, and scatter about their group's state.
"""

import numpy as np

from epiecon.numerics.arrays import Floats

FURTHER_GROUPS = (0.9, 0.4, 0.25)
"""The chances of a second, a third and a fourth group."""


def unit_squares(count: int, regions: int, rng: np.random.Generator) -> tuple[Floats, ...]:
    """The places of k, and of each region's s and i. The faces and corners get a large share."""
    unit = rng.random((count, 1, 2)).repeat(regions, 1)
    for chance in FURTHER_GROUPS:
        # A lone region among others that are alike is the hardest case: most groups are small.
        size = np.floor(regions ** (rng.random((count, 1)) ** 2))
        members = rng.random((count, regions)).argsort(1) < size * (rng.random((count, 1)) < chance)
        unit = np.where(members[:, :, None], rng.random((count, 1, 2)), unit)
    scatter = (2 * rng.random((count, 1, 1)) - 0.8).clip(0, 1) ** 2
    edges = rng.random((count, 1, 1)) * (1 - scatter / 2)
    unit = _pressed(unit, edges)
    unit = _pressed(unit + scatter * (rng.random(unit.shape) - unit), edges * scatter)
    return _pressed(rng.random(count), 0.4), *unit.T


def _pressed(unit: Floats, edges: float | Floats) -> Floats:
    """The share `edges` of the unit interval lands on its two ends."""
    return ((unit - edges / 2) / (1 - edges)).clip(0, 1)
