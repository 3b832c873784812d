"""The second stage on counts: each hospital's deaths against those expected of its patients.

Deaths D have mean μ = E exp(Zγ) and variance μ + σ²μ², where E is the expected number at an
effect of 1. No log of a count is taken, so a hospital with few deaths or none adds no bias.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from epiecon.estimators.absorbing import find_basis
from epiecon.estimators.design import Design
from epiecon.estimators.estimating import estimate
from epiecon.estimators.fit import step_check
from epiecon.estimators.result import Estimate
from epiecon.studies.disparities.hazards import Hazards
from epiecon.studies.disparities.second_stage import as_estimate, spare_hospitals

_MAX_STEPS = 200
_MAX_VARIANCE = 1e3


class Counts(NamedTuple):
    deaths: np.ndarray
    expected: np.ndarray
    drift: np.ndarray
    """The error of ln(expected) that the Cox coefficients bring has covariance drift @ drift.T."""

    def of(self, rows: np.ndarray) -> "Counts":
        return Counts(*(values[rows] for values in self))


def death_counts(hazards: Hazards, day: int | None = None) -> Counts:
    """Up to the horizon or to `day`, scaled so that deaths / expected is the paper's effect."""
    deaths, exposure = hazards.deaths[:, :day], hazards.exposure[:, :day]
    effects = np.ones(len(deaths))
    for _ in range(_MAX_STEPS):  # The common baseline and the effects, each given the other.
        baseline = deaths.sum(axis=0) / np.maximum(effects @ exposure, 1e-300)
        before, effects = effects, deaths.sum(axis=1) / np.maximum(exposure @ baseline, 1e-300)
        if np.allclose(effects, before, rtol=1e-11):
            break
    scale = baseline.sum() if day else np.average(baseline, weights=hazards.at_risk.sum(axis=0))
    baseline = baseline / (scale or 1)
    expected = exposure @ baseline
    slopes = baseline @ hazards.exposure_gradient[:, :day] / np.maximum(expected, 1e-300)[:, None]
    variances, axes = np.linalg.eigh(hazards.vcov)
    return Counts(deaths.sum(axis=1), expected, slopes @ axes * np.sqrt(variances.clip(0)))


def separated(counts: Counts, design: Design) -> np.ndarray:
    """Hospitals whose terms rule out any death, such as those of a region with none."""
    columns = {f"z{number}": values for number, values in enumerate(design.values.T) if number}
    frame = pd.DataFrame({"deaths": counts.deaths, **columns})
    fit = estimate("poisson", frame, f"deaths ~ {' + '.join(columns) or 1}")
    return ~np.isin(np.arange(len(frame)), np.asarray(fit.rows))


def count_stage(counts: Counts, design: Design, admissions: np.ndarray) -> Estimate:
    """Quasi-likelihood for γ, in turn with a moment equation for σ²."""
    basis = find_basis(design)
    spare_hospitals(basis)
    columns, (deaths, expected, drift) = basis.values, counts
    solution = np.linalg.lstsq(
        columns, np.full(len(deaths), np.log(deaths.sum() / expected.sum()))
    )[0]
    variance = 0.0
    for _ in range(_MAX_STEPS):
        means = expected * np.exp(columns @ solution)
        weighted = columns * (means / (1 + variance * means))[:, None]
        inverse = np.linalg.inv(weighted.T @ columns)
        step = inverse @ weighted.T @ (deaths / means - 1)
        leverage = np.sum(weighted @ inverse * columns, axis=1)
        before, variance = variance, _own_variance(deaths, means, leverage)
        if max(np.abs(step).max(), abs(variance - before)) < 1e-11:
            break
        solution = solution + step / max(1.0, np.abs(columns @ step).max())
    from_cox = inverse @ weighted.T @ drift
    on_basis = inverse + from_cox @ from_cox.T

    shares, own = admissions / admissions.sum(), np.log1p(variance)
    centred = columns - shares @ columns
    spread = centred.T * shares @ centred
    explained = max(solution @ spread @ solution - np.sum(spread * on_basis), 0.0)
    statistics = {"unobserved_sd": np.sqrt(own)}
    if explained + own > 0:
        statistics["corrected_r_squared"] = explained / (explained + own)
    errors = "for the deaths' sampling error, the hospitals' own effects and the Cox coefficients"
    return as_estimate(basis, solution, on_basis, step_check(step), errors, statistics)


def _own_variance(deaths: np.ndarray, means: np.ndarray, leverage: np.ndarray) -> float:
    """σ² at which the squared residuals, weighted by their precision, are as large as expected."""

    def excess(variance: float) -> float:
        precision = means / (1 + variance * means)
        return float(precision @ (precision * (deaths / means - 1) ** 2 - (1 - leverage)))

    if excess(0) <= 0:
        return 0.0
    if excess(_MAX_VARIANCE) >= 0:
        return _MAX_VARIANCE
    return float(brentq(excess, 0, _MAX_VARIANCE, xtol=1e-14))
