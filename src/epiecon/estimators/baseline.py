"""Baseline hazards of a Cox model, where every regressor and the offset are 0."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epiecon.estimators.risk_sets import running_sums
from epiecon.runs.errors import InputError
from epiecon.tables.cells import as_text


@dataclass(frozen=True, eq=False)
class Baseline:
    """Breslow's estimator, at each stratum's times with events.

    The jumps have the covariance diag(hazard² / events) + gradient · vcov · gradientᵀ.
    """

    table: pd.DataFrame
    """stratum, time, at_risk, events, hazard, cumhaz, se; with Efron's ties, also cumhaz_efron.

    A model with no regressor adds kaplan_meier, the share that survives.
    """
    gradient: np.ndarray = field(repr=False)
    """Of each row's hazard with respect to the coefficients."""
    vcov: np.ndarray = field(repr=False)
    """Of the coefficients."""

    def covariance(self, stratum: object = "all", other: object = None) -> pd.DataFrame:
        """Of one stratum's cumulative hazards with its own, or with another's, by time."""
        rows, columns = self._rows(stratum), self._rows(stratum if other is None else other)
        left, right = self.gradient[rows].cumsum(axis=0), self.gradient[columns].cumsum(axis=0)
        matrix = left @ self.vcov @ right.T
        if rows[0] == columns[0]:
            own = self.table.iloc[rows]
            variances = (own["hazard"] ** 2 / own["events"]).cumsum().to_numpy()
            matrix += np.minimum.outer(variances, variances)
        times = self.table["time"]
        return pd.DataFrame(matrix, times.iloc[rows], times.iloc[columns])

    def _rows(self, stratum: object) -> np.ndarray:
        codes, labels = pd.factorize(self.table["stratum"])
        names = [as_text(label) for label in labels]
        if as_text(stratum) not in names:
            raise InputError(f"No stratum with events is named '{stratum}'.")
        return np.flatnonzero(codes == names.index(as_text(stratum)))


def with_cumulative_hazards(
    jumps: pd.DataFrame, strata: np.ndarray, gradient: np.ndarray, is_plain: bool, vcov: np.ndarray
) -> Baseline:
    """`jumps` is in order of time within strata, and may have a column hazard_efron."""
    drift = running_sums(gradient, strata)
    noise = (jumps["hazard"] ** 2 / jumps["events"]).groupby(strata).cumsum()
    table = jumps.assign(
        cumhaz=jumps["hazard"].groupby(strata).cumsum(),
        se=np.sqrt(noise + ((drift @ vcov) * drift).sum(axis=1)),
    )
    if "hazard_efron" in table:
        table["cumhaz_efron"] = table.pop("hazard_efron").groupby(strata).cumsum()
    if is_plain:
        table["kaplan_meier"] = (1 - jumps["hazard"]).clip(0).groupby(strata).cumprod()
    return Baseline(table, gradient, vcov)
