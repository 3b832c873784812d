"""States of the domain, drawn so that the regions differ in every way that they can.

Independent draws for each region would all look alike: the means over ten regions hardly vary.
So the regions fall into a few groups of random sizes, and scatter about their group's state.
"""

import numpy as np

from epiecon.numerics.arrays import Floats
from epiecon.planner.config import Domain

FURTHER_GROUPS = (0.9, 0.4, 0.25)
"""The chances of a second, a third and a fourth group."""

Levels = tuple[Floats, Floats, Floats]
"""k for each state; s and i for each state and region."""


def draw_states(
    domain: Domain, steady_k: float, count: int, regions: int, rng: np.random.Generator
) -> Levels:
    """Rare infections get half of the draws, and the faces and corners a large share."""
    unit, (low_k, high_k), (low_i, high_i) = _unit_squares(count, regions, rng), domain.k, domain.i
    levels = np.geomspace(low_i, high_i, 200)
    places = (np.linspace(0, 1, 200) + (levels - low_i) / (high_i - low_i)) / 2
    i = np.interp(unit[..., 1], places, levels)
    s = domain.min_s + unit[..., 0] * (1 - i - domain.min_s)
    return steady_k * low_k * (high_k / low_k) ** _pressed(rng.random(count), 0.4), s, i


def near(chosen: Levels, others: Levels, rng: np.random.Generator) -> Levels:
    """Each chosen state with a few regions replaced, and others moved a little, by another's."""
    (k, s, i), (other_k, other_s, other_i) = chosen, others
    pull = np.where(rng.random(s.shape) < 0.1, 1, (0.6 * rng.random((len(s), 1)) - 0.3).clip(0))
    pull = np.where(rng.random(s.shape) < 0.5, pull, pull // 1)
    k = np.where(rng.random(len(k)) < 0.5, k, other_k)
    return k, s + pull * (other_s - s), i * (other_i / i) ** pull


def contains(domain: Domain, steady_k: float, k: Floats, s: Floats, i: Floats) -> np.ndarray:
    """Whether each state lies in the domain, give or take rounding."""
    ranges = [(k[:, None] / steady_k, domain.k), (s, (domain.min_s, 1)), (i, domain.i)]
    inside = [(x >= low * (1 - 1e-6)) & (x <= high * (1 + 1e-6)) for x, (low, high) in ranges]
    return np.asarray(np.hstack(inside).all(1))


def _unit_squares(count: int, regions: int, rng: np.random.Generator) -> Floats:
    unit = rng.random((count, 1, 2)).repeat(regions, 1)
    for chance in FURTHER_GROUPS:
        # A lone region among others that are alike is the hardest case: most groups are small.
        size = np.floor(regions ** (rng.random((count, 1)) ** 2))
        members = rng.random((count, regions)).argsort(1) < size * (rng.random((count, 1)) < chance)
        unit = np.where(members[:, :, None], rng.random((count, 1, 2)), unit)
    scatter = (2 * rng.random((count, 1, 1)) - 0.8).clip(0, 1) ** 2
    edges = rng.random((count, 1, 1)) * (1 - scatter / 2)
    unit = _pressed(unit, edges)
    return _pressed(unit + scatter * (rng.random(unit.shape) - unit), edges * scatter)


def _pressed(unit: Floats, edges: float | Floats) -> Floats:
    """The share `edges` of the unit interval lands on its two ends."""
    return ((unit - edges / 2) / (1 - edges)).clip(0, 1)
