"""Saying what a column became in the model, wherever the user may have meant something else."""

import re
import unicodedata

import pandas as pd
from pandas.api.types import is_numeric_dtype, is_string_dtype

from epiecon.estimators.formula import Variable
from epiecon.estimators.syntax import quoted
from epiecon.runs.errors import InputError
from epiecon.tables import Table, TableOptions
from epiecon.tables.cells import as_text, shown
from epiecon.tables.dates import as_date
from epiecon.tables.options import setting
from epiecon.tables.quantities import DATE, NUMBER, TIMES, departure, time_form

_MANY_LEVELS = 10
_FEW_MEASURES = 5
_FIRST_MONTH, _LAST_MONTH = 190001, 209912
# A number with a unit or a sign beside it, a time of day, or a date with a foreign month.
_MEASURE = re.compile(
    r"(?:\W*|\w{1,4}\.? )(\d[\d.,:'’ ]*)\D{0,14}|(\d\d?\W+[^\W\d]\D+\d{4})\D{0,3}"
)
_STARTS_WITH_A_NUMBER = re.compile(r"\W*\d|\w{1,9}\W+\d|.*\d{4}")


def settle_spellings(table: Table, name: str, options: TableOptions | None) -> list[str]:
    """Labels that differ only in case, width, spacing or a last full stop may be one group."""
    cells, choice = table.frame[name], options and options.spellings
    if isinstance(cells.dtype, pd.CategoricalDtype) or not is_string_dtype(cells.dtype):
        return []
    usual: dict[str, str] = {}
    labels = cells.value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    merged = {label: usual.setdefault(_loosely(label), label) for label in labels.tolist()}
    odd = next((label for label in merged if merged[label] != label), None)
    if odd is None:
        return []
    if choice == "keep":
        table.frame[name] = cells.astype("category")
        return []
    place = table.where(int((cells == odd).argmax()))
    doubt = f"{place}: {shown(odd)} in '{name}' may be {shown(merged[odd])}"
    if choice == "merge":
        table.frame[name] = cells.map(merged)
        return [f"{doubt}, and is read as that, with any like it."]
    advice = f"If they are one, pass {setting('spellings', 'merge')}; if not, spellings=keep."
    # Single letters and generated identifiers often differ by their case alone.
    if len(odd) == 1 or any(map(str.isdigit, odd)):
        return [f"{doubt}, but is kept apart. {advice}"]
    raise InputError(f"{doubt}. {advice}")


def _loosely(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().rstrip(".").split())


def describe_variable(table: Table, variable: Variable) -> list[str]:
    """Notes on a column that stands alone. Refuses numbers that would become dummies."""
    name = variable.node.value
    cells, dummies = table.frame[name], f"C({quoted(name)})"
    if is_numeric_dtype(cells):
        return [] if variable.is_factor else _months_as_digits(cells)
    if form := time_form(cells):
        trend = f"'{name}' enters as a trend, per {'day' if form == DATE else form}."
        return [] if variable.is_factor else [f"{trend} For dummies, write {dummies}."]
    is_declared = isinstance(cells.dtype, pd.CategoricalDtype)
    form, problem = ("", "") if is_declared else departure(cells, table.where)
    if variable.is_factor:
        if not form and not is_declared and _are_doubtful_months(cells):
            form, problem = DATE, f"'{name}' has months with no year of four digits"
        return [f"{problem}, so the levels are in the order of the alphabet."] * (form in TIMES)
    advice = f"For a dummy for each value, write {dummies}."
    if form:
        codes = f"The column '{name}' holds codes, such as digits with a leading zero"
        raise InputError(
            f"{codes if form == NUMBER and not problem else problem}. {advice} "
            "To mark missing values, pass --format missing=WORD."
        )
    levels = [as_text(level) for level in cells.dropna().unique()]
    measures = {m[1] or m[2]: m[0] for m in map(_MEASURE.fullmatch, levels) if m}
    if not is_declared and len(measures) > max(_FEW_MEASURES, len(levels) / 2):
        raise InputError(
            f"The column '{name}' holds text such as {shown(next(iter(measures.values())))}, "
            f"which is not read as a number or a date. Save it without its unit. {advice}"
        )
    numeric = [level for level in levels if _STARTS_WITH_A_NUMBER.match(level)]
    if len(levels) < _MANY_LEVELS and 2 * len(numeric) <= len(levels):
        return []
    return [
        f"'{name}' is text with {len(levels):,} values, such as {shown((numeric or levels)[0])}, "
        f"and enters as dummies. If that is meant, write {dummies}."
    ]


def _months_as_digits(cells: pd.Series) -> list[str]:
    """202012 and 202101 are a month apart, but 89 as numbers. They could also be codes."""
    if cells.count() == 0 or cells.min() < _FIRST_MONTH or cells.max() > _LAST_MONTH:
        return []
    years, months = divmod(cells.dropna(), 100)
    if years.nunique() == 1 or not months.isin(range(1, 13)).all():
        return []
    return [
        f"'{cells.name}' enters as a plain number. If {as_text(cells.min())} is a month, "
        f"the trend jumps each January: save it as {int(years.min())}-{int(cells.min() % 100):02}."
    ]


def _are_doubtful_months(cells: pd.Series) -> bool:
    """A spreadsheet's Mar-20 could be March 2020 or 20 March, so it stays text."""
    labels = map(as_text, cells.dropna().unique())
    return all(label[:1].isalpha() and as_date(f"1-{label}", "dmy") for label in labels)
