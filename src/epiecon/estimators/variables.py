"""Saying what a column became in the model, wherever the user may have meant something else."""

import re

import pandas as pd
from pandas.api.types import is_numeric_dtype

from epiecon.estimators.formula import Variable
from epiecon.estimators.syntax import quoted
from epiecon.runs.errors import InputError
from epiecon.runs.tables import Table
from epiecon.runs.tables.cells import as_text, shown
from epiecon.runs.tables.quantities import DATE, NUMBER, TIMES, departure, time_form

_MANY_LEVELS = 10
_FEW_MEASURES = 5
# A number with a unit or a sign beside it, a time of day, or a date with a foreign month.
_MEASURE = re.compile(
    r"(?:\W*|\w{1,4}\.? )(\d[\d.,:'’ ]*)\D{0,14}|(\d\d?\W+[^\W\d]\D+\d{4})\D{0,3}"
)
_STARTS_WITH_A_NUMBER = re.compile(r"\W*\d|\w{1,9}\W+\d|.*\d{4}")


def describe_variable(table: Table, variable: Variable) -> list[str]:
    """Notes on a column that stands alone. Refuses numbers that would become dummies."""
    name = variable.node.value
    cells, dummies = table.frame[name], f"C({quoted(name)})"
    if is_numeric_dtype(cells):
        return []
    if form := time_form(cells):
        trend = f"'{name}' enters as a trend, per {'day' if form == DATE else form}."
        return [] if variable.is_factor else [f"{trend} For dummies, write {dummies}."]
    is_declared = isinstance(cells.dtype, pd.CategoricalDtype)
    form, problem = ("", "") if is_declared else departure(cells, table.where)
    if variable.is_factor:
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
