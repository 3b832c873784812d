"""Weighted least squares on estimated hospital effects, allowing for their sampling error."""

import numpy as np
import pandas as pd

from epiecon.estimators.absorbing import Basis, find_basis
from epiecon.estimators.design import Design
from epiecon.estimators.fit import step_check
from epiecon.estimators.result import Estimate
from epiecon.runs.checks import Check
from epiecon.runs.errors import InputError


def log_stage(
    effects: np.ndarray, covariance: np.ndarray, design: Design, weights: np.ndarray
) -> Estimate:
    """The error is a hospital's own unobserved effect, of variance σ², plus the sampling error.

    σ² is what the weighted squared residuals hold beyond the part that the covariance explains.
    """
    basis, weights = find_basis(design), weights / weights.sum()
    spare_hospitals(basis)
    columns = basis.values
    weighted = columns * weights[:, None]
    projection = np.linalg.solve(weighted.T @ columns, weighted.T)
    solution = projection @ effects
    coefficients = basis.transform @ solution
    residuals = effects - design.values[:, basis.kept] @ coefficients
    sampled = covariance @ projection.T
    noise = weights @ np.diag(covariance)
    left_of_noise, left_of_own = (
        noise - np.sum(weighted * sampled),
        1 - np.sum(weighted * projection.T),
    )
    excess = (weights @ residuals**2 - left_of_noise) / left_of_own
    own_variance = max(excess, 0.0)
    on_basis = own_variance * projection @ projection.T + projection @ sampled
    spread = weights @ (effects - weights @ effects) ** 2
    true_spread = spread - noise + weights @ covariance @ weights
    statistics = {
        "unobserved_sd": np.sqrt(own_variance),
        "r_squared": 1 - weights @ residuals**2 / spread,
    }
    if true_spread > 0:
        statistics["corrected_r_squared"] = 1 - own_variance * (1 - weights @ weights) / true_spread
    step = np.linalg.lstsq(weights[:, None] ** 0.5 * columns, weights**0.5 * residuals)[0]
    errors = "corrected for the sampling error of the hospital effects"
    return as_estimate(basis, solution, on_basis, step_check(step), errors, statistics)


def spare_hospitals(basis: Basis) -> int:
    hospitals, terms = basis.values.shape
    if hospitals - terms < 2:
        raise InputError(f"{hospitals} hospitals are too few for {terms} terms.")
    return int(hospitals - terms)


def as_estimate(
    basis: Basis,
    solution: np.ndarray,
    covariance: np.ndarray,
    check: Check,
    errors: str,
    statistics: dict[str, float],
) -> Estimate:
    """From a solution on the basis, and its covariance."""
    names = pd.Index(basis.names)
    notes = ["Sampling error explains all the residual variance."] * int(
        statistics["unobserved_sd"] == 0
    )
    notes += [f"Terms dropped as collinear: {', '.join(basis.collinear)}."] * bool(basis.collinear)
    return Estimate(
        "second-stage",
        f"hospital effect ~ {' + '.join(names.drop('Intercept'))}",
        pd.Series(basis.transform @ solution, names, name="coef"),
        pd.DataFrame(basis.transform @ covariance @ basis.transform.T, names, names),
        len(basis.values),
        [check],
        errors,
        spare_hospitals(basis),
        collinear=basis.collinear,
        statistics=statistics,
        notes=notes,
    )
