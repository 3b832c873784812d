"""Cox's partial likelihood by sums over risk sets."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from epiecon.estimators.newton import Point

_BLOCK_ROWS = 4096


@dataclass(frozen=True)
class RiskSets:
    """Rows sorted by stratum, the longest durations first; each is at risk of some event.

    A cell is one stratum's time with events. Its risk set is its own rows and those before them.
    """

    rows: np.ndarray
    """Positions in the sample."""
    starts: np.ndarray
    """The first row of each cell, and the end of the last."""
    strata: np.ndarray
    """Of each cell."""
    events: np.ndarray
    """The rows that end in the event."""
    cells: np.ndarray
    """Of each row."""
    departed: np.ndarray
    """For each event, the share of its tied events that Efron's method takes as gone."""

    @classmethod
    def build(
        cls, strata: np.ndarray, durations: np.ndarray, died: np.ndarray, efron: bool
    ) -> "RiskSets":
        ranks, times = pd.factorize(-durations, sort=True)
        keys = strata.astype(np.int64) * len(times) + ranks
        cell_keys = np.unique(keys[died])
        order = np.argsort(keys)
        cells = np.searchsorted(cell_keys, keys[order])
        at_risk = np.append(cell_keys // len(times), -1)[cells] == strata[order]
        rows, cells = order[at_risk], cells[at_risk]
        events = np.flatnonzero(died[rows])
        tied = cells[events]
        place = np.arange(len(events)) - np.searchsorted(tied, tied)
        starts = np.append(0, np.cumsum(np.bincount(cells)))
        departed = efron * place / np.bincount(tied)[tied]
        return cls(rows, starts, cell_keys // len(times), events, cells, departed)

    def over_risk_set(self, by_cell: np.ndarray) -> np.ndarray:
        return _running_sums(by_cell, self.strata)

    def up_to_time(self, by_cell: np.ndarray) -> np.ndarray:
        return _running_sums(by_cell[::-1], self.strata[::-1])[::-1]

    def cell_sums(self, weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return sparse.csr_array((weights, np.arange(len(weights)), self.starts)) @ columns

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
        risks, tied = np.exp(index), sets.cells[events]
        totals = sets.over_risk_set(np.add.reduceat(risks, sets.starts[:-1]))[tied]
        sums = sets.over_risk_set(sets.cell_sums(risks, self.columns))[tied]
        if sets.departed.any():
            totals -= sets.departed * np.bincount(tied, risks[events])[tied]
            gone = sets.event_sums(risks[events], self.columns[events])
            sums -= sets.departed[:, None] * gone[tied]
        means = sums / totals[:, None]
        expected = risks * self._exposure(1 / totals, np.ones((len(events), 1)))[:, 0]
        information = -means.T @ means
        # Blocks stay in the processor's cache.
        for start in range(0, len(risks), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            weighted = self.columns[rows] * np.sqrt(expected[rows, None])
            information += weighted.T @ weighted
        score = self.columns[events].sum(axis=0) - means.sum(axis=0)
        loglik = index[events].sum() - np.log(totals).sum()
        return Point(loglik, score, information, (risks, totals, means, expected))

    def score_residuals(self, point: Point) -> np.ndarray:
        """Each row's share of the score, as Lin and Wei define it."""
        risks, totals, means, expected = point.detail
        events, tied = self.sets.events, self.sets.cells[self.sets.events]
        residuals = self._exposure(1 / totals, means)
        residuals *= risks[:, None]
        residuals -= expected[:, None] * self.columns
        centres = self.sets.event_sums(1 / np.bincount(tied)[tied], means)
        residuals[events] += self.columns[events] - centres[tied]
        return residuals

    def _exposure(self, hazards: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each row, the sum of hazard × value over the events that it was at risk of."""
        sets = self.sets
        exposure = sets.up_to_time(sets.event_sums(hazards, values))[sets.cells]
        spared = sets.event_sums(hazards * sets.departed, values)
        exposure[sets.events] -= spared[sets.cells[sets.events]]
        return exposure


def martingale_residuals(
    strata: np.ndarray,
    durations: np.ndarray,
    died: np.ndarray,
    index: np.ndarray,
    efron: bool,
) -> np.ndarray:
    """Events less expected events, whose products with the regressors are the score.

    They come from the unsorted rows by table operations, and share no code with `RiskSets`.
    """
    rows = pd.DataFrame({"stratum": strata, "time": durations, "died": died, "index": index})
    rows["risk"] = np.exp(index - rows.groupby("stratum")["index"].transform("mean"))
    rows["dying"] = rows["risk"] * died
    grouped = rows.groupby(["stratum", "time"])
    times, place = grouped[["died", "risk", "dying"]].sum(), grouped.ngroup().to_numpy()
    at_risk = times["risk"][::-1].groupby("stratum").cumsum()[::-1].to_numpy()
    deaths, own = times["died"].to_numpy(), place[died]
    share = efron * pd.Series(own).groupby(own).cumcount().to_numpy() / deaths[own]
    hazard = 1 / (at_risk[own] - share * times["dying"].to_numpy()[own])
    times["hazard"] = np.bincount(own, hazard, len(times))
    cumulative = times["hazard"].groupby("stratum").cumsum().to_numpy()[place]
    spared = died * np.bincount(own, share * hazard, len(times))[place]
    return died - rows["risk"].to_numpy() * (cumulative - spared)


def _running_sums(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Restarted in each group: differences of one long sum would lose the small groups."""
    sums = pd.DataFrame(values, copy=False).groupby(groups, sort=False).cumsum()
    return sums.to_numpy(copy=True).reshape(values.shape)
