"""Choosing control regions by their propensity score."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epiecon.estimators.design import build_design
from epiecon.estimators.estimating import estimate
from epiecon.estimators.formula import parse_terms
from epiecon.estimators.result import Estimate
from epiecon.estimators.sample import Sample
from epiecon.estimators.syntax import column
from epiecon.runs.errors import InputError
from epiecon.studies.empirical import frame_of, unique_index


class Selection(NamedTuple):
    fit: Estimate
    regions: pd.DataFrame
    """region, score, and group: treated, control or excluded."""
    balance: pd.DataFrame
    traits: pd.DataFrame
    """The rows that the logit saw, in the order of `regions`."""


def select_regions(regions: Sample, terms: str, min_score: float) -> Selection:
    """Every treated region is kept, and each other one whose score exceeds `min_score`."""
    treated = regions.binary(column("treated")) == 1
    traits = frame_of(regions).assign(treated=1.0 * treated)
    fit, scores = propensity_scores(traits, terms)
    control = ~treated & (scores > min_score)
    if min(control.sum(), treated.sum()) < 2:
        raise InputError(
            f"{treated.sum()} regions are treated, and {control.sum()} others have a propensity "
            f"score above {min_score}. Two of each are needed: lower min_score."
        )
    names = unique_index(regions.table, "region")[regions.rows]
    groups = np.select([treated, control], ["treated", "control"], "excluded")
    design = build_design(regions, parse_terms(terms).terms, intercept=False)
    values = pd.DataFrame(design.values, columns=design.names).assign(propensity_score=scores)
    table = pd.DataFrame({"region": names, "score": scores, "group": groups})
    balance = _balance(values[treated], values[control], values[~treated])
    return Selection(fit, table, balance, traits)


def propensity_scores(traits: pd.DataFrame, terms: str) -> tuple[Estimate, np.ndarray]:
    """A region that the logit separates has a score of exactly 0 or 1."""
    fit = estimate("logit", traits, f"treated ~ {terms}")
    scores = traits["treated"].to_numpy(float, copy=True)
    scores[fit.rows] = fit.fitted
    return fit, scores


def _balance(treated: pd.DataFrame, control: pd.DataFrame, untreated: pd.DataFrame) -> pd.DataFrame:
    columns: dict[str, pd.Series] = {}
    for name, group in {"treated": treated, "control": control, "untreated": untreated}.items():
        columns |= {f"{name}_mean": group.mean(), f"{name}_sd": group.std()}
    for name, group in {"control": control, "untreated": untreated}.items():
        sizes = np.array([len(treated), len(group)])
        pooled = ((sizes[0] - 1) * treated.var() + (sizes[1] - 1) * group.var()) / (sizes.sum() - 2)
        columns[f"t_{name}"] = (treated.mean() - group.mean()) / np.sqrt(pooled * (1 / sizes).sum())
    return pd.DataFrame(columns).rename_axis("variable").reset_index()
