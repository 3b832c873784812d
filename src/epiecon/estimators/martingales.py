"""A second way to Cox's sums, from the unsorted rows. It shares no code with `RiskSets`.

Each row is at risk over a range of event times, which a binary tree cuts into a few whole nodes.
Sums over nodes only ever add, so they show it if the solver's differences have lost their digits.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from epiecon.estimators.spells import Spells


class Martingales(NamedTuple):
    residuals: np.ndarray
    """Weighted events less expected ones, whose products with the regressors are the score."""
    hazards: np.ndarray
    """Breslow's, by stratum and then time."""


def martingales(spells: Spells, index: np.ndarray, efron: bool) -> Martingales:
    strata, died, weights = spells.strata.astype(np.int64), spells.died, spells.weights
    centres = np.bincount(strata, index) / np.bincount(strata)
    risks = weights * np.exp(index - centres[strata])
    moments = np.unique(spells.stop[died])

    def keys(times: np.ndarray) -> np.ndarray:
        return strata * (len(moments) + 1) + np.searchsorted(moments, times, "right")

    stops = keys(spells.stop)
    events, own = np.unique(stops[died], return_inverse=True)
    starts = strata * (len(moments) + 1) if spells.entry is None else keys(spells.entry)
    first, end = (np.searchsorted(events, each, "right") for each in (starts, stops))
    cuts, times = list(_nodes(first, end)), np.arange(len(events))
    at_risk = np.zeros(len(events))
    for level, rows, nodes in cuts:
        at_risk += np.bincount(nodes, risks[rows], len(events))[times >> level]
    count, deaths = np.bincount(own), np.bincount(own, weights[died])
    share = efron * pd.Series(own).groupby(own).cumcount().to_numpy() / count[own]
    hazard = (deaths / count)[own] / (at_risk[own] - share * np.bincount(own, risks[died])[own])
    jumps, exposure = np.bincount(own, hazard), np.zeros(len(risks))
    for level, rows, nodes in cuts:
        exposure[rows] += np.bincount(times >> level, jumps)[nodes]
    exposure[died] -= np.bincount(own, share * hazard)[own]
    with np.errstate(over="ignore"):
        hazards = deaths / at_risk * np.exp(-centres[events // (len(moments) + 1)])
    return Martingales(weights * died - risks * exposure, hazards)


def _nodes(first: np.ndarray, end: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """The level, rows and nodes that make up the ranges. Time t is in the node t >> level."""
    rows, level = np.arange(len(first)), 0
    while len(left := np.flatnonzero(first < end)):
        rows, first, end = rows[left], first[left], end[left]
        odd = np.flatnonzero(first & 1)
        yield level, rows[odd], first[odd]
        odd = np.flatnonzero(end & 1)
        yield level, rows[odd], end[odd] - 1
        first, end, level = (first + 1) >> 1, end >> 1, level + 1
