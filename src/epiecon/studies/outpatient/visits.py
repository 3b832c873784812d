"""The panel of people: reading it, describing it, and fitting each model to it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from epiecon.estimators.estimating import estimate
from epiecon.estimators.result import Estimate
from epiecon.estimators.sample import Sample
from epiecon.estimators.syntax import column, quoted
from epiecon.runs.errors import InputError
from epiecon.studies import empirical
from epiecon.studies.outpatient.settings import ANNUAL, Settings
from epiecon.tables import TableOptions, TableSource


def read_visits(
    source: TableSource,
    outcomes: Iterable[str],
    regions: pd.DataFrame | None,
    settings: Settings,
    options: TableOptions | None,
) -> Sample:
    """The complete rows, within the chosen regions if there is a pre-filter."""
    outcomes = list(dict.fromkeys(outcomes))
    numbers = [*outcomes, "treated", *filter(None, [settings.capacity, settings.travel_time])]
    labels = ["person", "period", settings.cluster, *(settings.describe_by or ())]
    sample = empirical.read_rows(
        source,
        options,
        numbers=numbers + ["year"] * settings.needs_year,
        labels=labels + ["region"] * (regions is not None),
        terms=filter(None, [settings.controls, settings.interactions]),
    )
    for outcome in outcomes:
        sample.counts(column(outcome))
    sample.binary(column("treated"))
    repeated = pd.Series(sample.codes(("person", "period"))).duplicated().to_numpy()
    if repeated.any():
        place = sample.table.where(sample.rows[repeated.argmax()])
        raise InputError(f"{place}: this person and period appear twice. Add up their visits.")
    return sample if regions is None else _within_selection(sample, regions)


def yearly_means(panel: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Table A2: visits per person and period, where a unit ever opens and elsewhere."""
    ever = panel.groupby("region" if settings.propensity else "person")["treated"].transform("max")
    group = pd.Series(np.where(ever, "treated", "control"), panel.index, name="group")
    splits = {"all": pd.Series("all", panel.index)}
    splits |= {name: panel[name] for name in settings.describe_by or ()}
    tables = []
    for name, levels in splits.items():
        keys = [levels.rename("level"), group, panel["year"].astype(int).astype(str)]
        table = panel[settings.outcome].groupby(keys).mean().unstack().reset_index()
        tables.append(table.assign(by=name, level=empirical.as_labels(table["level"])))
    table = pd.concat(tables, ignore_index=True).rename_axis(columns=None)
    return table[["by", *table.columns.drop("by")]]


def _within_selection(sample: Sample, regions: pd.DataFrame) -> Sample:
    names = empirical.as_labels(sample.table.frame["region"])[sample.rows]
    groups = regions.set_index("region")["group"].reindex(names).to_numpy(object, na_value="")
    treated = column("treated")
    at_odds = (sample.numbers(treated) == 1) & np.isin(groups, ["control", "excluded"])
    sample.refuse(treated, at_odds, "the table of regions says that this one is never treated")
    unknown = groups == ""
    sample = sample.without(unknown, "region not among the usable regions")
    return sample.without(groups[~unknown] == "excluded", "low propensity score")


def _annual(panel: pd.DataFrame, settings: Settings, notes: list[str]) -> pd.DataFrame:
    """Yearly visits of those who are seen all year, and are treated for all of it or none."""
    years = settings.margin_years or ()
    for year in years:
        if not (panel["year"] == year).any():
            raise InputError(f"margin_years names {year}, but no row has that year.")
    grouped = panel[panel["year"].isin(years)].sort_values("period").groupby(["person", "year"])
    annual, periods = grouped.first(), grouped.size()
    annual[settings.outcome] = grouped[settings.outcome].sum()
    whole = (periods == periods.groupby("year").transform("max")) & (
        grouped["treated"].mean() % 1 == 0
    )
    if not whole.all():
        notes.append(
            f"Margins: {(~whole).sum():,} partly seen or treated person-years are dropped."
        )
    return annual[whole].reset_index()


def fit_model(model: str, rows: pd.DataFrame, settings: Settings, notes: list[str]) -> Estimate:
    rows = _annual(rows, settings, notes) if model in ANNUAL else rows
    treatment = {
        "interaction": f"treated + treated:({settings.interactions})",
        "capacity": f"treated + {quoted(settings.capacity or '')}",
        "travel_time": quoted(settings.travel_time or ""),
    }.get(model, "treated")
    formula = f"{quoted(settings.outcome)} ~ {treatment}"
    controls = f" + {settings.controls}" if settings.controls else ""
    if model in ANNUAL:
        formula += f" + C(year){controls}" + " | person" * (model == "hurdle")
        fit = estimate(model, rows, formula, cluster=settings.cluster)
    else:
        fit = estimate(
            "poisson", rows, f"{formula}{controls} | person + period", cluster=settings.cluster
        )
    key = {"capacity": settings.capacity, "travel_time": settings.travel_time}.get(model)
    wanted = (key, "treated", "extensive_treated", "intensive_treated")
    for term in filter(wanted.__contains__, fit.collinear):
        raise InputError(
            f"The {model} model cannot tell '{term}' from its fixed effects and controls. "
            "It must change over time for some people, and not for all alike."
        )
    return fit
