"""Log hospital effects, and their covariance by the delta method.

With N patients at risk and hazards θ_j(t), the common baseline θ(t) is the mean of θ_j(t) weighted
by patient-days, scaled to a mean of 1. The effect is α_j = Σ_t N_jt θ_j(t) / Σ_t N_jt θ(t).
"""

from dataclasses import dataclass

import numpy as np

from epiecon.runs.checks import Check
from epiecon.studies.disparities.hazards import Hazards


@dataclass(frozen=True)
class Effects:
    values: np.ndarray
    """Not a number for a hospital that has none."""
    covariance: np.ndarray
    check: Check


def hospital_effects(hazards: Hazards, half_death: bool, day: int | None = None) -> Effects:
    """ln α_j, or with `day` the log of the hazard integrated up to that day.

    The log of a few deaths is biased, and that of none does not exist. Adding half a death removes
    most of the bias where two or more deaths are expected. Below that it overstates the effect.
    """
    hazard, variance, at_risk = hazards.hazard, hazards.variance, hazards.at_risk
    shares, by_day = at_risk.sum(axis=1) / at_risk.sum(), at_risk.sum(axis=0) / at_risk.sum()
    weights = at_risk if day is None else (np.arange(at_risk.shape[1]) < day) * (at_risk > 0)
    pooled = shares @ hazard
    # What one more death would typically add to a hospital's weighted sum of hazards.
    typical = pooled + 1e-9 * pooled.mean()
    one_death = half_death * (weights @ typical) / ((weights > 0) * hazards.exposure @ typical)
    usable = (weights * hazard).sum(axis=1) + one_death > 0
    usable &= weights @ pooled > 0
    if day is not None:
        usable &= at_risk[:, day - 1] > 0

    def log_effects(daily: np.ndarray) -> np.ndarray:
        logs = np.log(np.where(usable, (weights * daily).sum(axis=1) + one_death / 2, np.nan))
        common = shares @ daily
        if day is None:
            logs -= np.log(np.where(usable, at_risk @ common, np.nan) / (by_day @ common))
        return logs

    # d ln α_j / d θ_k(t) = own[j, t] if k is j, plus shared[j, t] × shares[k].
    sums = np.where(usable, (weights * hazard).sum(axis=1) + one_death / 2, np.inf)
    own, shared = weights / sums[:, None], np.zeros_like(hazard)
    if day is None:
        expected = np.where(usable, at_risk @ pooled, np.inf)
        shared = by_day / (by_day @ pooled) - at_risk / expected[:, None]

    def response(change: np.ndarray) -> np.ndarray:
        return np.einsum("jt,jt...->j...", own, change) + shared @ np.tensordot(shares, change, 1)

    cross = (own * variance * shares[:, None]) @ shared.T
    drift = response(hazards.gradient)
    covariance = cross + cross.T + (shared * (shares**2 @ variance)) @ shared.T
    covariance += drift @ hazards.vcov @ drift.T
    # For equal deaths this is 1 / (deaths + 1), which tracks the variance of ln(deaths + 1/2).
    noise = ((weights**2 * variance).sum(axis=1) + one_death**2) / (sums + one_death / 2) ** 2
    covariance[np.diag_indices(len(noise))] += noise

    change = hazard * np.cos(np.arange(hazard.size)).reshape(hazard.shape)
    differenced = (log_effects(hazard + 1e-5 * change) - log_effects(hazard - 1e-5 * change)) / 2e-5
    return Effects(log_effects(hazard), covariance, jacobian_check(response(change), differenced))


def jacobian_check(derived: np.ndarray, differenced: np.ndarray) -> Check:
    known = ~np.isnan(differenced)
    error = np.abs(derived - differenced)[known].max() if known.any() else np.nan
    return Check("delta method", error, 1e-7, "The hospital effects' Jacobian, against differences")
