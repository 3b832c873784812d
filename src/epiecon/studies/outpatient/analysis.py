"""From a panel of visits to the effect of treatment, by each of the paper's models."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from epiecon.estimators.estimating import estimate
from epiecon.estimators.result import Estimate
from epiecon.estimators.sample import Sample
from epiecon.estimators.syntax import column, quoted
from epiecon.runs.config import Section, validate
from epiecon.runs.errors import InputError
from epiecon.runs.plotting import literal, panels
from epiecon.runs.result import Result
from epiecon.studies import empirical
from epiecon.studies.outpatient.propensity import select_regions
from epiecon.tables import TableOptions, TableSource
from epiecon.tables.options import table_options

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Model = Literal["baseline", "interaction", "capacity", "travel_time", "hurdle", "zinb"]
_ANNUAL = ("hurdle", "zinb")


class Settings(Section):
    outcome: str = "visits"
    propensity: str | None = None
    """Terms of the regions' table."""
    min_score: float = Field(0.08, ge=0, lt=1)
    controls: str | None = None
    interactions: str | None = None
    """Terms by which the effect of treatment differs."""
    capacity: str | None = None
    travel_time: str | None = None
    margin_years: tuple[int, int] | None = None
    """A year before treatment and one after, for the extensive and intensive margins."""
    cluster: str = "person"
    models: tuple[Model, ...] | None = Field(None, min_length=1)
    """By default, all for which the settings suffice."""

    def chosen_models(self) -> list[str]:
        needs = {"interaction": "interactions", "capacity": "capacity"}
        needs |= {"travel_time": "travel_time"} | dict.fromkeys(_ANNUAL, "margin_years")
        possible = ["baseline", *(model for model, key in needs.items() if getattr(self, key))]
        for model in self.models or ():
            if model not in possible:
                raise InputError(f"The model '{model}' needs the setting '{needs[model]}'.")
        return list(self.models or possible)


def outpatient_access(
    visits: TableSource,
    regions: TableSource | None = None,
    *,
    format: TableOptions | Mapping[str, Any] | None = None,
    **settings: Any,
) -> Result:
    """The effect of treatment on visits. docs/studies-outpatient.md lists columns and settings.

    The result's `solution` maps each model's name to its `Estimate`.
    """
    chosen, options = validate(Settings, settings), table_options(format)
    models = chosen.chosen_models()
    if (regions is None) != (chosen.propensity is None):
        raise InputError("The pre-filter needs both a table of regions and the 'propensity' terms.")
    numbers = [chosen.outcome, "treated", *filter(None, [chosen.capacity, chosen.travel_time])]
    sample = empirical.read_rows(
        visits,
        options,
        numbers=numbers + ["year"] * bool(chosen.margin_years),
        labels=["person", "period", chosen.cluster] + ["region"] * (regions is not None),
        terms=filter(None, [chosen.controls, chosen.interactions]),
    )
    sample.counts(column(chosen.outcome))
    sample.binary(column("treated"))
    repeated = pd.Series(sample.codes(("person", "period"))).duplicated().to_numpy()
    if repeated.any():
        place = sample.table.where(sample.rows[repeated.argmax()])
        raise InputError(f"{place}: this person and period appear twice. Add up their visits.")
    fits, tables, notes = {}, {}, []
    if regions is not None and chosen.propensity is not None:
        listed = empirical.read_rows(
            regions, options, numbers=["treated"], labels=["region"], terms=[chosen.propensity]
        )
        selection = select_regions(listed, chosen.propensity, chosen.min_score)
        fits["propensity"], notes = selection.fit, empirical.reading_notes("regions", listed)
        tables = {"regions": selection.regions, "balance": selection.balance}
        sample = _within_selection(sample, selection.regions)
    notes += empirical.reading_notes("visits", sample)
    panel = empirical.frame_of(sample)
    annual = _annual(panel, chosen, notes) if set(models) & set(_ANNUAL) else panel
    fits |= {model: _fit(model, annual if model in _ANNUAL else panel, chosen) for model in models}
    return summarise(fits, tables, notes)


def summarise(
    fits: Mapping[str, Estimate], tables: Mapping[str, pd.DataFrame], notes: list[str]
) -> Result:
    parts = []
    for model, fit in fits.items():
        if model != "propensity":
            # The paper reports the effect of one minute less.
            table = fit.percent_effects(change=-1 if model == "travel_time" else 1)
            wanted = table["term"].str.match(r"(\w+_)?treated(:|$)")
            wanted[: {"capacity": 2, "travel_time": 1}.get(model, 0)] = True
            parts.append(table[wanted].assign(model=model))
    effects = pd.concat(parts, ignore_index=True)[
        ["model", "term", "percent", "se", "lower", "upper"]
    ]
    percent = {
        model: dict(zip(rows["term"], rows["percent"], strict=True))
        for model, rows in effects.groupby("model", sort=False)
    }
    return Result(
        "Outpatient access",
        empirical.worst_checks(fits.values()),
        {"percent_effect": percent},
        {"effects": effects, "estimates": empirical.stacked(fits), **tables},
        {"effects": lambda: _effects_figure(effects)},
        [*notes, *empirical.fit_notes(fits)],
        solution=dict(fits),
    )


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


def _fit(model: str, rows: pd.DataFrame, settings: Settings) -> Estimate:
    treatment = {
        "interaction": f"treated + treated:({settings.interactions})",
        "capacity": f"treated + {quoted(settings.capacity or '')}",
        "travel_time": quoted(settings.travel_time or ""),
    }.get(model, "treated")
    formula = f"{quoted(settings.outcome)} ~ {treatment}"
    controls = f" + {settings.controls}" if settings.controls else ""
    if model in _ANNUAL:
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


def _effects_figure(effects: pd.DataFrame) -> "Figure":
    figure, (axis,) = panels("Effects on visits", size=(7.5, 1.2 + 0.3 * len(effects)))
    places = range(len(effects))
    axis.axvline(0, color="0.6", linewidth=0.8)
    axis.hlines(places, effects["lower"], effects["upper"])
    axis.plot(effects["percent"], places, "o")
    axis.set_yticks(places, [literal(f"{row.model}: {row.term}") for row in effects.itertuples()])
    axis.set(ylim=(len(effects) - 0.5, -0.5), xlabel="Percent, with 95% interval")
    return figure
