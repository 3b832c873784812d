"""Clustered score tests for adding windows to a fitted model, which need no new fit."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from epiecon.estimators.absorbing import absorb
from epiecon.estimators.covariance import group_sums
from epiecon.estimators.result import Estimate
from epiecon.studies.fundraising.panel import Panel

_FLIPS = 9999


class AddedTerms:
    def __init__(self, panel: Panel, fit: Estimate, windows: Mapping[str, np.ndarray]) -> None:
        rows, fitted = panel.rows.iloc[fit.rows], np.asarray(fit.fitted)
        self._cells = rows["city"].to_numpy(), rows["day"].to_numpy()
        self._groups = [pd.factorize(g)[0] for _, g in panel.effects().iloc[fit.rows].items()]
        self._residuals = rows["started"].to_numpy() - fitted
        self._weights = (
            (fitted * (1 - fitted)).clip(1e-12) if fit.kind == "logit" else np.ones(len(rows))
        )
        self._present = self._within([windows[name] for name in fit.coef.index])
        weighted = self._present.T * self._weights
        self._projection = np.linalg.solve(weighted @ self._present, weighted)

    def scores(self, windows: Iterable[np.ndarray]) -> np.ndarray:
        """Cities by windows. Each column has mean 0 if its window has no effect."""
        added = self._within(windows)
        added -= self._present @ (self._projection @ added)
        return group_sums(added * self._residuals[:, None], self._cells[0])

    def statistics(self, windows: Iterable[np.ndarray]) -> np.ndarray:
        """For each window on its own, a statistic that is standard normal if it has no effect."""
        scores = self.scores(windows)
        return scores.sum(axis=0) / np.sqrt((scores**2).sum(axis=0) + 1e-12)

    def _within(self, windows: Iterable[np.ndarray]) -> np.ndarray:
        columns = np.array([window[self._cells] for window in windows], float).T
        return absorb(columns, self._groups, self._weights)


def joint_p_value(scores: np.ndarray, random: np.random.Generator) -> float:
    """How often the cities' scores, each with a random sign, add up to as much as the real ones.

    The statistic is S′(Σ ss′)⁻¹S, where S = Σ s. It is NaN if the cities are too few for it.
    """
    directions, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    directions = directions[:, sizes > 1e-6 * sizes[0]]
    if not 0 < directions.shape[1] < len(scores) - 1:
        return np.nan
    flipped = random.choice([-1.0, 1.0], (_FLIPS, len(scores))) @ directions
    as_large = (flipped**2).sum(axis=1) >= (directions.sum(axis=0) ** 2).sum() * (1 - 1e-9)
    return float((1 + as_large.sum()) / (1 + _FLIPS))
