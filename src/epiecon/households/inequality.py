"""Inequality in a distribution of point masses. Values and masses have one shape."""

import numpy as np

from epiecon.numerics.arrays import Floats


def lorenz(values: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Cumulative shares of people, from the poorest, and of the total that they hold."""
    order = np.argsort(values, axis=None, kind="stable")
    mass = mass.ravel()[order]
    people = np.append(0, np.cumsum(mass))
    held = np.append(0, np.cumsum(mass * values.ravel()[order]))
    return people / people[-1], held / held[-1]


def gini(values: Floats, mass: Floats) -> float:
    people, held = lorenz(values, mass)
    return float(1 - np.diff(people) @ (held[1:] + held[:-1]))


def quantiles(values: Floats, mass: Floats, ranks: Floats | float) -> Floats:
    """Of a vector, with each mass centred on its value."""
    order = np.argsort(values, kind="stable")
    middle = (np.cumsum(mass[order]) - mass[order] / 2) / mass.sum()
    return np.asarray(np.interp(ranks, middle, values[order]))


def between_ranks(values: Floats, mass: Floats, low: float, high: float) -> Floats:
    """The part of each mass that ranks between two shares of the people."""
    order = np.argsort(values, axis=None, kind="stable")
    sorted_mass = mass.ravel()[order] / mass.sum()
    before = np.cumsum(sorted_mass) - sorted_mass
    width = np.maximum(sorted_mass, 1e-300)
    part = np.empty(mass.size)
    part[order] = ((high - before) / width).clip(0, 1) - ((low - before) / width).clip(0, 1)
    return part.reshape(mass.shape)
