"""Cox's partial likelihood by sums over risk sets."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from epiecon.estimators.newton import Point
from epiecon.estimators.spells import Spells

_BLOCK_ROWS = 4096


@dataclass(frozen=True)
class RiskSets:
    """Rows sorted by stratum, the longest durations first; each is at risk of some event.

    A cell is one stratum's time with events. Its risk set is its own rows and those before them,
    less any that enter at that time or later.
    """

    rows: np.ndarray
    """Positions in the sample."""
    starts: np.ndarray
    """The first row of each cell, and the end of the last."""
    stretches: np.ndarray
    """Of each cell. Rows link the cells of a stretch; without late entry, it is a stratum."""
    events: np.ndarray
    """The rows that end in the event."""
    cells: np.ndarray
    """Of each row."""
    departed: np.ndarray
    """For each event, the share of its tied events that Efron's method takes as gone."""
    weights: np.ndarray
    shares: np.ndarray
    """For each event, the mean weight of its tied events."""
    late: np.ndarray
    """The rows that enter within their stretch."""
    missed: np.ndarray
    """For each of those, the first cell at which it is not at risk."""

    @classmethod
    def build(cls, spells: Spells, efron: bool) -> "RiskSets":
        ranks, times = pd.factorize(-spells.stop, sort=True)
        bases = spells.strata.astype(np.int64) * len(times)
        keys = bases + ranks
        cell_keys = np.unique(keys[spells.died])
        order = np.argsort(keys, kind="stable")
        entries = len(times) if spells.entry is None else np.searchsorted(times, -spells.entry)
        cells, ends = (np.searchsorted(cell_keys, each[order]) for each in (keys, bases + entries))
        at_risk = cells < ends
        rows, cells, ends = order[at_risk], cells[at_risk], ends[at_risk]
        events = np.flatnonzero(spells.died[rows])
        tied, weights = cells[events], spells.weights[rows]
        counts, starts = np.bincount(tied), np.append(0, np.cumsum(np.bincount(cells)))
        departed = efron * (np.arange(len(events)) - np.searchsorted(tied, tied)) / counts[tied]
        shares = (np.bincount(tied, weights[events]) / counts)[tied]
        reach = np.maximum.accumulate(ends)[starts[1:] - 1]
        is_last = reach == np.arange(1, len(counts) + 1)
        stretches, late = np.cumsum(is_last) - is_last, np.flatnonzero(~is_last[ends - 1])
        return cls(
            rows, starts, stretches, events, cells, departed, weights, shares, late, ends[late]
        )

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Over each cell's risk set."""
        return running_sums(self.changes(values), self.stretches)

    def changes(self, values: np.ndarray) -> np.ndarray:
        """From the risk set of the cell before to each cell's own."""
        joining = np.add.reduceat(values, self.starts[:-1])
        return joining - np.bincount(self.missed, values[self.late], len(joining))

    def sums(self, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Of weighted columns, over each cell's risk set."""
        joining = sparse.csr_array((weights, np.arange(len(weights)), self.starts))
        changes = joining @ columns
        if len(self.late):
            places = (self.missed, self.late)
            changes -= sparse.coo_array((weights[self.late], places), joining.shape) @ columns
        return running_sums(changes, self.stretches)

    def while_at_risk(self, by_cell: np.ndarray) -> np.ndarray:
        """For each row, the sum over the cells at which it is at risk."""
        so_far = running_sums(by_cell[::-1], self.stretches[::-1])[::-1]
        sums = so_far[self.cells]
        sums[self.late] -= so_far[self.missed]
        return sums

    def event_sums(self, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """By cell, of arrays with a row for each event."""
        places = (self.cells[self.events], np.arange(len(self.events)))
        return sparse.csr_array((weights, places)) @ columns


@dataclass(frozen=True)
class PartialLikelihood:
    sets: RiskSets
    columns: np.ndarray
    offset: np.ndarray

    def evaluate(self, solution: np.ndarray) -> Point:
        sets, events = self.sets, self.sets.events
        index = self.columns @ solution + self.offset
        risks, tied = sets.weights * np.exp(index), sets.cells[events]
        totals, sums = sets.totals(risks)[tied], sets.sums(risks, self.columns)[tied]
        if sets.departed.any():
            totals -= sets.departed * np.bincount(tied, risks[events])[tied]
            gone = sets.event_sums(risks[events], self.columns[events])
            sums -= sets.departed[:, None] * gone[tied]
        means = sums / totals[:, None]
        hazards = sets.shares / totals
        expected = risks * self._exposure(hazards, np.ones((len(events), 1)))[:, 0].clip(0)
        scaled = means * np.sqrt(sets.shares[:, None])
        information = -scaled.T @ scaled
        # Blocks stay in the processor's cache.
        for start in range(0, len(risks), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            weighted = self.columns[rows] * np.sqrt(expected[rows, None])
            information += weighted.T @ weighted
        score = sets.weights[events] @ self.columns[events] - sets.shares @ means
        loglik = sets.weights[events] @ index[events] - sets.shares @ np.log(totals)
        return Point(loglik, score, information, (risks, hazards, means, expected))

    def score_residuals(self, point: Point) -> np.ndarray:
        """Each row's share of the score, as Lin and Wei define it."""
        risks, hazards, means, expected = point.detail
        events, tied = self.sets.events, self.sets.cells[self.sets.events]
        residuals = self._exposure(hazards, means)
        residuals *= risks[:, None]
        residuals -= expected[:, None] * self.columns
        centres = self.sets.event_sums(1 / np.bincount(tied)[tied], means)
        residuals[events] += self.sets.weights[events, None] * (
            self.columns[events] - centres[tied]
        )
        return residuals

    def _exposure(self, hazards: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each row, the sum of hazard × value over the events that it was at risk of."""
        sets = self.sets
        exposure = sets.while_at_risk(sets.event_sums(hazards, values))
        spared = sets.event_sums(hazards * sets.departed, values)
        exposure[sets.events] -= spared[sets.cells[sets.events]]
        return exposure


def running_sums(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Restarted in each run of a group: differences of one long sum would lose the small ones."""
    if not values.size or groups[0] == groups[-1]:
        return values.cumsum(axis=0)
    sums = pd.DataFrame(values, copy=False).groupby(groups, sort=False).cumsum()
    return sums.to_numpy(copy=True).reshape(values.shape)
