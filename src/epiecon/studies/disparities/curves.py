"""Regional death curves, and indices of disparity and concentration."""

import numpy as np
import pandas as pd

from epiecon.estimators.covariance import group_sums
from epiecon.studies.disparities.hazards import Hazards


def death_curves(hazards: Hazards, regions: np.ndarray, weighting: str) -> pd.DataFrame:
    """Each region's mean of its hospitals' curves: Kaplan-Meier, and for the average patient."""
    codes, names = pd.factorize(regions, sort=True)
    at_risk, deaths = hazards.at_risk, hazards.deaths
    weights = at_risk if weighting == "at_risk" else at_risk[:, :1] * np.ones_like(at_risk)
    observed = group_sums(at_risk, codes)
    weights = weights / np.maximum(group_sums(weights, codes), 1)[codes]
    raw = np.cumprod(1 - deaths / np.maximum(at_risk, 1), axis=1)
    greenwood = np.cumsum(deaths / np.maximum(at_risk * (at_risk - deaths), 1), axis=1)
    adjusted = np.exp(-hazards.hazard.cumsum(axis=1))
    drift = (weights * adjusted)[..., None] * hazards.gradient.cumsum(axis=1)
    drift = group_sums(drift.reshape(len(codes), -1), codes).reshape(len(names), *drift.shape[1:])
    noise = group_sums((weights * adjusted) ** 2 * hazards.variance.cumsum(axis=1), codes)
    columns = {
        "at_risk": observed.astype(int),
        "kaplan_meier": 1 - group_sums(weights * raw, codes),
        "kaplan_meier_se": np.sqrt(group_sums((weights * raw) ** 2 * greenwood, codes)),
        "adjusted": 1 - group_sums(weights * adjusted, codes),
        "adjusted_se": np.sqrt(noise + (drift @ hazards.vcov * drift).sum(axis=-1)),
    }
    index = pd.MultiIndex.from_product(
        [names, range(1, at_risk.shape[1] + 1)], names=["region", "day"]
    )
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    return table[table["at_risk"] > 0].reset_index()


def disparity_indices(by_region: pd.DataFrame) -> pd.DataFrame:
    """One row for each column. Ratios are left empty where values can be negative."""

    def indices(column: pd.Series) -> dict[str, float]:
        values = np.sort(column.dropna())
        ranks = 2 * np.arange(len(values)) + 1 - len(values)
        mean = column.mean() if column.min() >= 0 and column.max() > 0 else np.nan
        return {
            "mean": column.mean(),
            "min": column.min(),
            "max": column.max(),
            "max_over_min": column.max() / column.min() if column.min() > 0 else np.nan,
            "sd": column.std(),
            "coefficient_of_variation": column.std() / mean,
            "gini": ranks @ values / max(len(values), 1) ** 2 / mean,
        }

    return pd.DataFrame([{"variable": name, **indices(cells)} for name, cells in by_region.items()])


def herfindahl(admissions: pd.Series, cities: pd.Series) -> pd.Series:
    """For each hospital, the sum of squared shares in its city; 1 if it is in none."""
    shares = admissions / admissions.groupby(cities).transform("sum")
    return (shares**2).groupby(cities).transform("sum").fillna(1.0)


def area_means(values: pd.DataFrame, admissions: np.ndarray, areas: np.ndarray) -> pd.DataFrame:
    """Means over patients, from means by hospital. Missing values and areas are left out."""
    weights = values.notna().mul(admissions, axis=0)
    return values.mul(admissions, axis=0).groupby(areas).sum() / weights.groupby(areas).sum()


def variance_shares(
    parts: pd.DataFrame, admissions: np.ndarray, areas: np.ndarray, covariance: np.ndarray
) -> pd.DataFrame:
    """The variance across areas of each part of the log hazard, over that of the whole.

    "patients", "hospital effects" and "covariance" add up to 1. The corrected shares leave out
    what the sampling error of the hospital effects, of this `covariance`, adds to their variance.
    """
    means = area_means(parts, admissions, areas).dropna(subset=["patients", "hospital effects"])
    weights = admissions * parts["hospital effects"].notna().to_numpy()
    averaging = (means.index.get_indexer(areas) == np.arange(len(means))[:, None]) * weights
    averaging = averaging / averaging.sum(axis=1, keepdims=True)
    averaging -= averaging.mean(axis=0)
    noise = np.sum(averaging @ covariance * averaging) / max(len(means) - 1, 1)
    variances, whole = means.var(), (means["patients"] + means["hospital effects"]).var()
    variances["covariance"] = whole - variances["patients"] - variances["hospital effects"]
    corrected = variances - noise * (variances.index == "hospital effects")
    corrected /= whole - noise if whole > noise else np.nan
    shares = pd.DataFrame({"share": variances / whole, "corrected_share": corrected})
    return shares.rename_axis("part")
