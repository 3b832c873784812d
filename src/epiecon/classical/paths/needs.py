"""Where a path needs its nodes: where the midpoint rule loses most value."""

import numpy as np

from epiecon.classical.paths.plans import midpoints
from epiecon.classical.paths.system import System
from epiecon.classical.paths.transcription import Slopes, Transcription
from epiecon.numerics.arrays import Floats

KINKS = 1.0
"""The weight of a jump in the prices' rates of change, which leaves an error of first order."""


def needs(
    system: System, problem: Transcription, z: Floats, v: Floats, price: Floats, slopes: Slopes
) -> Floats:
    """An interval's error is of third order in its length, so its need is the cube root."""
    n, h = system.n, np.diff(problem.t)[:, :, None]
    motion, cost = slopes.flows[:, :, :-1], -slopes.flows[:, :, -1] / problem.worth[:, None, None]
    change = np.dstack([_across(midpoints(z), h), _across(v, h)])
    turn = h * _across(np.diff(z, axis=1) / h, h)
    prices = midpoints(price)
    switching = np.einsum("bki,bkij->bkj", prices, motion[..., n:])
    switching += cost[..., n:] * problem.weight[:, :, None] / h
    errors = [
        np.einsum("bki,bkij,bkj->bk", change, np.abs(slopes.bend), change),
        (np.abs(np.diff(price, axis=1)) * turn).sum(2),
        (h * _across(switching, h) * change[..., n:]).sum(2),
        problem.weight * abs(system.rate) * h[..., 0] * (np.abs(cost) * change).sum(2),
        KINKS * jolts(np.diff(price, axis=1) / h, h).sum(2),
    ]
    # A coarse mesh can hide what matters, so some nodes follow the bends, and some the clock.
    bends = problem.discount[:, 1:] * (turn / np.maximum(np.abs(midpoints(z)), 1)).sum(2)
    parts = [
        (0.65, np.cbrt(sum(errors))),
        (0.2, np.sqrt(bends)),
        (0.15, by_clock(system, problem.t)),
    ]
    total = np.zeros(v.shape[:2])
    for share, part in parts:
        part = np.nan_to_num(part, posinf=0)
        total += share * part / np.maximum(part.sum(1, keepdims=True), 1e-5)
    return total


def by_clock(system: System, t: Floats) -> Floats:
    """The need that is known before the path is: intervals grow with the time since the start."""
    early = np.diff(np.log1p(t * system.fastest / 2))
    return early + 2 * np.diff(t) / t[:, -1:]


def jolts(values: Floats, h: Floats) -> Floats:
    """Each interval's length, times what a line through its neighbours' values misses there."""
    gaps = midpoints(h)
    line = (values[:, :-2] * gaps[:, 1:] + values[:, 2:] * gaps[:, :-1]) / (
        gaps[:, 1:] + gaps[:, :-1]
    )
    return h * np.pad(np.abs(values[:, 1:-1] - line), ((0, 0), (1, 1), (0, 0)), mode="edge")


def _across(values: Floats, h: Floats) -> Floats:
    """The size of the change over each interval, from values at their midpoints."""
    rates = np.abs(np.diff(values, axis=1)) / midpoints(h)
    return h * midpoints(np.pad(rates, ((0, 0), (1, 1), (0, 0)), mode="edge"))
