"""Dates in formulas. They count days since 1970; months and quarters count their own kind."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from epiecon.estimators.syntax import COMPARISONS, Node
from epiecon.runs.errors import InputError
from epiecon.tables.quantities import DATE, TIMES, form_of, sole_value, time_form

CALENDAR = ("year", "month")
_EXAMPLES = {DATE: "'2020-03-15'", "month": "'2020-03'", "quarter": "'2020Q1'"}


def as_numbers(cells: pd.Series) -> np.ndarray:
    form = time_form(cells)
    if form == DATE:
        return ((cells - pd.Timestamp(0)) / pd.Timedelta(days=1)).to_numpy(float)
    return np.where(cells.isna(), np.nan, cells.array.asi8) if form else cells.to_numpy(float)


def is_moment(node: Node) -> bool:
    return node.kind == "text" and form_of(node.value) in TIMES


def moment(node: Node) -> float:
    """The count for a quoted date, month or quarter."""
    value = sole_value(node.value)
    if value is None or not is_moment(node):
        raise InputError(f"Write {node.text} with the year first, as in {_EXAMPLES[DATE]}.")
    return float(as_numbers(pd.Series([value]))[0])


def in_months(counts: np.ndarray, form: str) -> np.ndarray:
    if form != DATE:
        return counts * (3 if form == "quarter" else 1)
    days = np.floor(np.nan_to_num(counts)).astype(np.int64).astype("datetime64[D]")
    return np.where(np.isnan(counts), np.nan, days.astype("datetime64[M]").astype(np.int64))


def operands(node: Node, frame: pd.DataFrame) -> tuple[Node, ...]:
    """Beside a date, 20200315 is one too."""
    if node.kind not in COMPARISONS or DATE not in (unit(each, frame) for each in node.operands):
        return node.operands
    return tuple(map(_as_date, node.operands))


def unit(node: Node, frame: pd.DataFrame) -> str:
    """One of TIMES if an expression is a moment, and nothing if it is a number, such as a stay.

    Refuses arithmetic whose answer would depend on the day from which dates are counted.
    """
    form, count = _moments(node, frame)
    if count not in (0, 1):
        raise InputError(f"In {node.text}, one {form} can only be subtracted from another.")
    return form if count else ""


def compares_labels(node: Node, frame: pd.DataFrame) -> bool:
    """Whether a column is compared with a text as it is spelled, and not as a date."""
    return node.compares_text and not time_form(frame[node.operands[0].value])


def _as_date(node: Node) -> Node:
    if node.kind != "number" or not re.fullmatch(r"\d{8}", node.value):
        return node
    return replace(node, kind="text", value=f"{node.value[:4]}-{node.value[4:6]}-{node.value[6:]}")


def _moments(node: Node, frame: pd.DataFrame) -> tuple[str, int]:
    """The unit of time in a sum, and how many moments it adds on balance."""
    if node.kind in ("name", "text"):
        form = time_form(frame[node.value]) if node.kind == "name" else form_of(node.value)
        return (form, 1) if form in TIMES else ("", 0)
    if node.kind in ("+", "-") or (node.kind == "call" and node.value == "I"):
        parts = [_moments(operand, frame) for operand in node.operands]
        forms = sorted({form for form, count in parts if count}) or [""]
        if len(forms) > 1:
            raise InputError(f"{node.text} mixes a {forms[0]} with a {forms[1]}.")
        return forms[0], sum(count for _, count in parts) * (-1 if node.kind == "-" else 1)
    if compares_labels(node, frame):
        return "", 0
    units = [unit(operand, frame) for operand in operands(node, frame)]
    form = next(filter(None, units), "")
    if node.kind == "call" and node.value in CALENDAR:
        if not form:
            raise InputError(f"In {node.text}, '{node.operands[0].text}' is not a date.")
    elif node.kind in COMPARISONS:
        if units[0] != units[1]:
            raise InputError(
                f"In {node.text}, a {form} is compared with something else. Write the {form} in "
                f"quotes, as in {_EXAMPLES[form]}, or compare its year, as in year(x) >= 2020."
            )
    elif form:
        raise InputError(
            f"{node.text} needs numbers, and has a {form}. Subtract another first, as in "
            f"(x - {_EXAMPLES[form]}), or take year(x) or month(x)."
        )
    return "", 0
