"""Equation (7): the log of a region's monthly cases, with a bootstrap over the pre-filter."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epiecon.estimators.absorbing import absorb
from epiecon.estimators.design import build_design
from epiecon.estimators.estimating import estimate
from epiecon.estimators.formula import parse_terms
from epiecon.estimators.result import Estimate
from epiecon.runs.checks import Check
from epiecon.runs.errors import ConvergenceError, InputError
from epiecon.runs.result import Result
from epiecon.studies import empirical
from epiecon.studies.outpatient.propensity import Selection, propensity_scores
from epiecon.studies.outpatient.settings import Settings

_MAX_FAILED_DRAWS = 0.1


def regional_effect(
    totals: pd.DataFrame, selection: Selection | None, settings: Settings, seed: int
) -> Result:
    """On all regions, and on those that the pre-filter keeps. The last of them is bootstrapped."""
    dates, notes = totals["month"].dt, []
    months = 12 * dates.year + dates.month
    rows = totals.assign(trend=months - months.min(), season=dates.month)[totals["cases"] > 0]
    if empty := len(totals) - len(rows):
        notes.append(f"monthly: {empty:,} months with no case have no log, and are left out.")
    terms = " + ".join(filter(None, ["treated + trend + C(season)", settings.monthly_controls]))
    fits = {"regional": _fit(rows, terms)}
    if selection is not None:
        groups = rows["region"].map(selection.regions.set_index("region")["group"])
        for region in rows["region"][(rows["treated"] == 1) & groups.isin(["control", "excluded"])]:
            raise InputError(
                f"Region {region} is treated by month, but not in the table of regions."
            )
        if unknown := rows["region"][groups.isna()].nunique():
            notes.append(f"monthly: {unknown:,} regions have no propensity score.")
        if not (kept := groups.isin(["treated", "control"])).any():
            raise InputError(
                "No region of the monthly table is among those chosen. Check their names."
            )
        fits["regional, pre-filtered"] = _fit(rows[kept], terms)
    if not settings.bootstrap_draws:
        return empirical.fitted_part(fits, notes=notes)

    name, fit = [*fits.items()][-1]
    bootstrap = Bootstrap(rows, terms, selection, settings)
    random, size = np.random.default_rng([seed, 3]), len(bootstrap.products)
    draws = pd.Series(
        [
            bootstrap.effect(random.integers(size, size=size))
            for _ in range(settings.bootstrap_draws)
        ]
    )
    table = {
        "model": [name],
        "estimate": fit.coef["treated"],
        "clustered_se": fit.se["treated"],
        "bootstrap_se": draws.std(),
        "lower": draws.quantile(0.025),
        "upper": draws.quantile(0.975),
        "draws": draws.count(),
    }
    checks = [
        Check(
            "bootstrap",
            abs(bootstrap.effect(np.arange(size)) - fit.coef["treated"]),
            1e-7,
            "The bootstrap's own fit to the real sample, against the estimator",
        ),
        Check(
            "bootstrap draws",
            draws.isna().mean(),
            _MAX_FAILED_DRAWS,
            "The share of resamples in which the effect cannot be estimated",
            "Use fewer propensity terms, or set bootstrap_draws to 0.",
        ),
    ]
    part = empirical.fitted_part(fits, tables={"bootstrap": pd.DataFrame(table)}, notes=notes)
    return replace(part, checks=[*part.checks, *checks])


class Bootstrap:
    """Each region's cross-products about its own means, which add up to those of any resample."""

    def __init__(
        self, rows: pd.DataFrame, terms: str, selection: Selection | None, settings: Settings
    ) -> None:
        self.selection, self.settings = selection, settings
        sample = empirical.read_rows(
            rows, None, numbers=["cases"], labels=["region"], terms=[terms]
        )
        rows = rows.iloc[sample.rows]
        design = build_design(sample, parse_terms(terms).terms, intercept=False, absorbed=True)
        codes, names = pd.factorize(rows["region"])
        values = np.column_stack([design.values, np.log(rows["cases"])])
        spread = values.std(axis=0)
        spread[spread == 0] = 1
        self._place = design.names.index("treated")
        self._unit = spread[-1] / spread[self._place]
        values = absorb(values / spread, [codes])
        regions = names if selection is None else selection.regions["region"]
        own = [values[codes == code] for code in names.get_indexer(regions)]
        self.products = np.array([block.T @ block for block in own])

    def effect(self, drawn: np.ndarray) -> float:
        """The effect in this resample of regions, pre-filtered afresh. NaN if it has none."""
        if self.selection is not None:
            traits = self.selection.traits.iloc[drawn]
            try:
                _, scores = propensity_scores(traits, self.settings.propensity or "")
            except (InputError, ConvergenceError):
                return np.nan
            drawn = drawn[(traits["treated"].to_numpy() == 1) | (scores > self.settings.min_score)]
        products = self.products[drawn].sum(axis=0)
        inverse = np.linalg.pinv(products[:-1, :-1], 1e-11, hermitian=True)[self._place]
        is_identified = abs(inverse @ products[:-1, self._place] - 1) < 1e-6
        return float(self._unit * inverse @ products[:-1, -1]) if is_identified else np.nan


def _fit(rows: pd.DataFrame, terms: str) -> Estimate:
    fit = estimate("ols", rows, f"log(cases) ~ {terms} | region", cluster="region")
    if "treated" in fit.collinear:
        raise InputError("In the monthly table, 'treated' must change over time in some region.")
    return fit
