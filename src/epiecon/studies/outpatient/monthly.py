"""The regions' cases by month: reading them, and the paper's Tables 1 and 2."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epiecon.runs.errors import InputError
from epiecon.runs.result import Result
from epiecon.studies import empirical
from epiecon.studies.outpatient.settings import Settings
from epiecon.tables import TableOptions, TableSource, read_table

_KEYS = ["region", "month"]
_COLUMNS = {"region": "auto", "month": "date", "cases": "number", "treated": "number"}
_NUMBERS = ("chief_town", "similar", "population", "local_cases")


class Monthly(NamedTuple):
    cells: pd.DataFrame
    """As given: a region's month may be split by age_group and by chief_town."""
    totals: pd.DataFrame
    """One row for each region and month, with the controls."""
    notes: list[str]


def read_monthly(source: TableSource, settings: Settings, options: TableOptions | None) -> Monthly:
    optional = {"age_group": "auto", **dict.fromkeys(_NUMBERS, "number")}
    controls = [n for n in empirical.columns_of([settings.monthly_controls]) if n not in _COLUMNS]
    columns = _COLUMNS | dict.fromkeys(controls, "auto")
    optional = {name: kind for name, kind in optional.items() if name not in columns}
    table = read_table(source, columns, optional=optional, allow_missing=controls, options=options)
    cells = table.frame.assign(
        region=empirical.as_labels(table.frame["region"]),
        month=table.frame["month"].to_numpy().astype("datetime64[M]").astype("datetime64[s]"),
    )
    grouped = cells.groupby(_KEYS)
    problems = {
        "this region and month appear twice": cells.filter(
            [*_KEYS, "age_group", "chief_town"]
        ).duplicated(),
        "'local_cases' cannot exceed 'cases'": cells["cases"] < cells.get("local_cases", -np.inf),
    }
    for name, values in cells.filter(["cases", "population", "local_cases"]).items():
        problems[f"'{name}' cannot be negative"] = values < 0
    for name, values in cells.filter(["treated", "chief_town", "similar"]).items():
        problems[f"'{name}' must be 0 or 1"] = ~values.isin([0, 1])
    for name in ("treated", *controls):
        varies = grouped[name].transform("nunique") > 1
        problems[f"'{name}' must be the same in all rows of a region and month"] = varies
    for problem, wrong in problems.items():
        if wrong.any():
            raise InputError(f"{table.where(int(wrong.argmax()))}: {problem}.")
    totals = grouped[["treated", *controls]].first().assign(cases=grouped["cases"].sum())
    notes, sizes = list(table.notes), grouped.size()
    if short := (sizes < sizes.groupby("region").transform("max")).sum():
        notes.append(
            f"monthly: {short:,} months have fewer rows than others of their region. "
            "The rows that are absent count as no cases and no people."
        )
    return Monthly(cells, totals.reset_index(), notes)


def described(monthly: Monthly, settings: Settings) -> Result:
    cells, notes = monthly.cells, list(monthly.notes)
    if not {"population", "local_cases"} & set(cells):
        return empirical.fitted_part({}, notes=notes)
    ever, dates = cells.groupby("region")["treated"].transform("max") == 1, cells["month"].dt
    years = settings.compared_years or (int(dates.year.min()), int(dates.year.max()))
    # Only months that both years have, or the season would pass for a change.
    seen = [set(dates.month[dates.year == year]) for year in years]
    months = sorted(set(settings.compared_months).intersection(*seen))
    if not months:
        raise InputError(f"No month of 'compared_months' is in both {years[0]} and {years[1]}.")
    if len(months) < len(set(settings.compared_months)):
        notes.append(
            f"Rates are of the months {months}, which {years[0]} and {years[1]} both have."
        )
    cells = cells.assign(year=dates.year, ever=ever)[
        dates.year.isin(years) & dates.month.isin(months)
    ]
    tables = {}
    if "local_cases" in cells:
        tables["local_shares"] = _local_shares(cells[cells["year"] == max(years)])
    if "population" in cells:
        tables["case_rates"] = _case_rates(cells)
    return empirical.fitted_part({}, tables=tables, notes=notes)


def _local_shares(cells: pd.DataFrame) -> pd.DataFrame:
    """Table 1, in percent, over the regions whose unit is open throughout."""
    cells = cells[cells.groupby("region")["treated"].transform("min") == 1]
    groups = {"all": cells}
    if "chief_town" in cells:
        groups["chief town"] = cells[cells["chief_town"] == 1]
    rows = []
    for name, group in groups.items():
        sums = group.groupby("region")[["local_cases", "cases"]].sum()
        shares = (100 * sums["local_cases"] / sums["cases"]).dropna()
        rows.append((name, len(shares), shares.mean(), shares.min(), shares.max()))
    return pd.DataFrame(rows, columns=["residents", "regions", "average", "minimum", "maximum"])


def _case_rates(cells: pd.DataFrame) -> pd.DataFrame:
    """Table 2: yearly cases per 100 people, also at the ages of the similar regions."""
    cells = cells[cells["ever"] | (cells.get("similar", 1) == 1)]
    if cells["ever"].nunique() < 2:
        raise InputError("The case rates need treated regions, and similar ones that are not.")
    cells = cells.assign(
        group=np.where(cells["ever"], "treated", "similar"),
        age=empirical.as_labels(cells["age_group"]) if "age_group" in cells else "all",
    )
    sums = cells.groupby(["group", "year", "age"])[["cases", "population"]].sum()
    cases, people = 1200 * sums["cases"].unstack(), sums["population"].unstack()
    rates, weights = cases / people, people.loc["similar"]
    weights = weights.div(weights.sum(axis=1), axis=0)
    standard = rates.mul(weights, level="year").sum(axis=1, skipna=False)
    difference = 100 * (standard.div(standard.loc["similar"], level="year") - 1)
    table = rates.add_prefix("age ").assign(
        average=cases.sum(axis=1) / people.sum(axis=1),
        standardised=standard,
        percent_difference=difference.drop("similar"),
    )
    return table.rename_axis(columns=None).reset_index()
