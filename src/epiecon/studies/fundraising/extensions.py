"""The thesis's further regressions: mechanisms, the choice of controls, and robustness."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from epiecon.estimators.estimating import estimate
from epiecon.estimators.result import Estimate
from epiecon.runs.errors import ConvergenceError, InputError
from epiecon.runs.result import Result
from epiecon.studies import empirical
from epiecon.studies.fundraising.inputs import Inputs, Settings
from epiecon.studies.fundraising.shocks import day_numbers
from epiecon.tables import TableOptions, TableSource, read_table

_FINANCES = ("donation", "cost")


def interactions(
    inputs: Inputs, cities: TableSource | None, settings: Settings, options: TableOptions | None
) -> Result:
    """Tables II and IV: both windows times the size of the wave, and times each named trait."""
    panel, notes = inputs.panel, []
    traits = {"wave_size": panel.at_rows(_wave_sizes(inputs))}
    for name in settings.interactions or ():
        if name in panel.traits:
            traits[name] = panel.traits[name].to_numpy(float)
        elif cities is not None:
            columns = {"city": "auto", name: "number"}
            table = read_table(cities, columns, allow_missing=[name], options=options)
            values = table.frame[name].set_axis(empirical.unique_index(table, "city"))
            traits[name] = values.reindex(panel.cities).to_numpy(float)[panel.rows["city"]]
            notes += table.notes
        elif name not in traits:
            raise InputError(
                f"'interactions' names '{name}', which is no column of the activities. "
                "Add it there, or give a table of cities that has it."
            )

    def by(name: str) -> Estimate:
        products = {
            f"{k} x {name}": panel.at_rows(w) * traits[name] for k, w in inputs.windows.items()
        }
        return panel.fit(settings.estimator, inputs.windows | products)

    return _part("interactions", {f"by {name}": partial(by, name) for name in traits}, notes)


def finances(inputs: Inputs, source: TableSource, options: TableOptions | None) -> Result:
    """Table IV: what an activity raises and costs, by whether it began within a window."""
    panel, numbers = inputs.panel, dict.fromkeys(_FINANCES, "number")
    columns = {"organisation": "auto", "date": "date"}
    table = read_table(source, columns, optional=numbers, allow_missing=numbers, options=options)
    outcomes = table.frame.filter(_FINANCES)
    if outcomes.columns.empty:
        raise InputError("The table of finances needs a column 'donation', 'cost', or both.")
    keys = {
        "organisation": panel.organisations.get_indexer(
            empirical.as_labels(table.frame["organisation"])
        ),
        "day": day_numbers(table.frame["date"]) - panel.first_day,
    }
    records = replace(panel, rows=outcomes.assign(**keys).merge(panel.rows, on=list(keys)))
    if records.rows.empty:
        raise InputError("No row of the finances has an organisation and a date of the activities.")
    notes = list(table.notes)
    if lost := len(outcomes) - len(records.rows):
        notes.append(f"finances: {lost:,} rows match no organisation and date of the activities.")
    fits = {name: partial(records.fit, "ols", inputs.windows, outcome=name) for name in outcomes}
    return _part("finances", fits, notes)


def selection(
    inputs: Inputs, cities: TableSource, terms: str, options: TableOptions | None
) -> Result:
    """Table C2: which traits go with being shocked at all."""
    sample = empirical.read_rows(cities, options, labels=["city"], terms=[terms])
    names = empirical.unique_index(sample.table, "city")[sample.rows]
    fits = {}
    for shock, shocked in inputs.shocked.items():
        frame = empirical.frame_of(sample).assign(is_shocked=1 * names.isin(shocked))
        for kind in ("logit", "ols"):
            fit = partial(estimate, kind, frame, f"is_shocked ~ {terms}")
            fits[f"chance of {shock}, {kind}"] = fit
    return _part("selection", fits, empirical.reading_notes("cities", sample))


def other_outcomes(inputs: Inputs, settings: Settings) -> Result:
    """Table C6: a linear model, the number of activities, and a shorter sample."""
    panel, windows = inputs.panel, inputs.windows
    fits = {"started, ols": partial(panel.fit, "ols", windows)}
    if "count" in panel.rows:
        for kind in ("ols", "poisson"):
            fits[f"count, {kind}"] = partial(panel.fit, kind, windows, outcome="count")
    if settings.since:
        first = day_numbers(pd.Series([pd.Timestamp(settings.since)]))[0] - panel.first_day
        later = replace(panel, rows=panel.rows[panel.rows["day"] >= first])
        if later.rows.empty:
            raise InputError(f"'since' is {settings.since}, after the last day of the activities.")
        fits[f"since {settings.since}"] = partial(later.fit, settings.estimator, windows)
    return _part("other_outcomes", fits, [])


def other_effects(inputs: Inputs, settings: Settings) -> Result:
    """Table C7: calendar effects of smaller areas, and other clusters."""
    fit = partial(inputs.panel.fit, settings.estimator, inputs.windows)
    fits = {
        f"calendar by {area}": partial(fit, area=area, cluster="organisation")
        for area in ("city", "county", "organisation")
        if area in inputs.panel.rows
    }
    for cluster in (["organisation"], ["city", "day"]):
        fits[f"clustered by {' and '.join(cluster)}"] = partial(fit, cluster=cluster)
    note = (
        "A calendar for each city, county or organisation leaves few days to each fixed effect, "
        "which pushes a logit's coefficients away from 0."
    )
    return _part("other_effects", fits, [note] * (settings.estimator == "logit"))


def _part(table: str, models: Mapping[str, Callable[[], Estimate]], notes: list[str]) -> Result:
    """A model that these data cannot support is named in a note, and spares the others."""
    fits = {}
    for name, fit in models.items():
        try:
            fits[name] = fit()
        except (InputError, ConvergenceError) as error:
            notes = [*notes, f"The model '{name}' could not be estimated. {error}"]
    tables = {table: empirical.stacked(fits)} if fits else {}
    return empirical.fitted_part(fits, tables=tables, notes=notes)


def _wave_sizes(inputs: Inputs) -> np.ndarray:
    """Equation (16), by city and day: the log of an outbreak's cases while it lasts, and else 0."""
    episodes, sizes = inputs.episodes, np.zeros(inputs.windows["outbreak"].shape)
    starts, ends = (day_numbers(episodes[k]) - inputs.panel.first_day for k in ("start", "end"))
    cities = inputs.cities.get_indexer(episodes["city"])
    for city, start, end, cases in zip(cities, starts, ends + 1, episodes["cases"], strict=True):
        sizes[city, max(start, 0) : max(end, 0)] = np.log(cases)
    return sizes
