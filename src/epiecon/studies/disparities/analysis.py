"""From stays and hospitals to the sources of regional differences in mortality."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epiecon.estimators.covariance import group_sums
from epiecon.estimators.estimating import estimate
from epiecon.estimators.result import Estimate
from epiecon.estimators.sample import Sample
from epiecon.estimators.syntax import column
from epiecon.runs.config import validate
from epiecon.runs.errors import InputError
from epiecon.runs.memory import require_memory
from epiecon.runs.result import Result
from epiecon.studies import empirical
from epiecon.studies.disparities import curves, figures, tables
from epiecon.studies.disparities.effects import Effects, hospital_effects
from epiecon.studies.disparities.hazards import Hazards
from epiecon.studies.disparities.second_stage import second_stage
from epiecon.tables import TableOptions, TableSource
from epiecon.tables.options import table_options

_INDEX_DAYS = (1, 5, 10, 15)
_LEVELS = ("region", "city")


@dataclass(frozen=True)
class Disparities:
    fits: Mapping[str, Estimate]
    """"patients" is the Cox model; "hospitals" and "hospitals, day 5"... are second stages."""
    effects_covariance: pd.DataFrame
    """Of the log hospital effects."""


def hospital_disparities(
    patients: TableSource,
    hospitals: TableSource,
    *,
    format: TableOptions | Mapping[str, Any] | None = None,
    **settings: Any,
) -> Result:
    """The whole two-stage analysis. docs/studies-disparities.md lists columns and settings."""
    chosen, options = validate(tables.Settings, settings), table_options(format)
    if not chosen.patient_terms:
        raise InputError("'patient_terms' is required, as in 'age + female + stent'.")
    if max(chosen.days, default=0) > chosen.horizon:
        raise InputError(f"'days' cannot pass the horizon of {chosen.horizon} days.")
    listed = tables.read_hospitals(hospitals, chosen, options)
    stays, _, _ = tables.match(tables.read_patients(patients, chosen, options), listed)
    lengths = stays.numbers(column("days"))
    days = np.ceil(lengths).clip(1)
    notes = [*listed.notes, *empirical.reading_notes("patients", stays)]
    if rounded := np.count_nonzero(days != lengths):
        notes.append(f"{rounded:,} stays were rounded up to whole days, of at least 1.")
    formula = f"days ~ {' + '.join(chosen.patient_terms.values())} | hospital"
    cox = estimate(
        "cox", empirical.frame_of(stays).assign(days=days), formula, event="died", ties="breslow"
    )
    stays, codes, listed = tables.match(replace(stays, rows=stays.rows[cox.rows]), listed)
    sites, admissions = listed.frame, np.bincount(codes)
    needed = 8.0 * len(sites) * (8 * len(sites) + 6 * chosen.horizon * len(cox.coef))
    require_memory(needed, f"The covariance of {len(sites):,} hospitals", "Pool the small ones.")
    design, groups = tables.grouped_design(stays, chosen.patient_terms, intercept=False)
    columns = pd.DataFrame(design.values, columns=design.names, copy=False)[
        cox.coef.index
    ].to_numpy()
    died = stays.numbers(column("died"))
    hazards = Hazards.tabulate(codes, days[cox.rows], died, columns, cox, chosen.horizon)
    case_mix = pd.DataFrame(
        group_sums(columns, codes) / admissions[:, None], columns=cox.coef.index
    )
    patient_parts = _parts("patients", case_mix, cox.coef, groups)
    known = empirical.read_rows(
        sites, None, labels=["hospital"], terms=chosen.hospital_terms.values()
    )

    fits, shares, effects = {"patients": cox}, [], {}
    for day in (None, *chosen.days):
        name = "hospitals" if day is None else f"hospitals, day {day}"
        effects[day] = hospital_effects(hazards, chosen.half_death, day)
        fits[name], traits, parts = _explain(effects[day], known, admissions, chosen, day)
        if day is None:
            variables = pd.concat([case_mix, traits.reindex(sites.index)], axis=1)
        parts = patient_parts.assign(**{"hospital effects": effects[day].values}).join(parts)
        for level in (key for key, areas in sites.filter(_LEVELS).items() if areas.nunique() > 1):
            share = curves.variance_shares(
                parts, admissions, sites[level].to_numpy(), effects[day].covariance
            )
            shares.append(share.reset_index().assign(level=level, model=name))
    variance = pd.concat(shares, ignore_index=True)[
        ["level", "model", "part", "share", "corrected_share"]
    ]
    regions = sites["region"].to_numpy()
    deaths = curves.death_curves(hazards, regions, chosen.weighting)
    wide = deaths[deaths["day"].isin([*_INDEX_DAYS, *chosen.days])]
    wide = wide.pivot(index="region", columns="day", values=["kaplan_meier", "adjusted"])
    wide.columns = [f"death by day {day}, {curve}" for curve, day in wide.columns]
    main, names = effects[None], pd.Index(sites["hospital"])
    by_hospital = sites.filter(["hospital", "region", "city", "admissions", "herfindahl"]).assign(
        deaths=np.bincount(codes, died).astype(int),
        log_effect=main.values,
        se=np.where(np.isnan(main.values), np.nan, np.sqrt(np.diag(main.covariance).clip(0))),
    )
    regional = variance.query("level == 'region' and model == 'hospitals'")
    return Result(
        "Hospital disparities",
        empirical.worst_checks(fits.values()),
        {
            "stays": cox.n,
            "hospitals": len(sites),
            "second_stage": fits["hospitals"].statistics,
            "regional_variance_share": dict(zip(regional["part"], regional["share"], strict=True)),
        },
        {
            "estimates": empirical.stacked(fits),
            "variance": variance,
            "disparities": curves.disparity_indices(
                wide.join(curves.area_means(variables, admissions, regions))
            ),
            "death_curves": deaths,
            "hospitals": by_hospital,
        },
        {
            "death_curves": lambda: figures.death_curves(deaths),
            "variance": lambda: figures.variance_shares(variance),
        },
        [*notes, *empirical.fit_notes(fits)],
        solution=Disparities(fits, pd.DataFrame(main.covariance, names, names)),
    )


def _explain(
    effects: Effects,
    known: Sample,
    admissions: np.ndarray,
    settings: tables.Settings,
    day: int | None,
) -> tuple[Estimate, pd.DataFrame, pd.DataFrame]:
    """The second stage, its regressors, and what each group of them adds to each hospital."""
    reason = "no death" if day is None else f"no death by day {day}, or no patient left"
    known = known.without(np.isnan(effects.values[known.rows]), reason)
    rows = known.rows
    design, groups = tables.grouped_design(known, settings.hospital_terms, intercept=True)
    covariance = effects.covariance[np.ix_(rows, rows)]
    fit = second_stage(effects.values[rows], covariance, design, admissions[rows])
    notes = [*fit.notes, *empirical.reading_notes("Second stage", known)]
    fit = replace(
        fit, checks=[*fit.checks, effects.check], dropped=known.dropped, notes=notes, rows=rows
    )
    traits = pd.DataFrame(design.values, rows, design.names)[fit.coef.index[1:]]
    return fit, traits, _parts("hospital terms", traits, fit.coef.iloc[1:], groups)


def _parts(name: str, values: pd.DataFrame, coef: pd.Series, groups: pd.Series) -> pd.DataFrame:
    parts = {name: values @ coef}
    for group, own in coef.groupby(groups[coef.index], sort=False):
        parts[f"{name}: {group}"] = values[own.index] @ own
    return pd.DataFrame(parts)
