"""Answers as HTML: the self-contained report of a run, and what a notebook shows."""

import base64
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiecon.runs.audience import worded

if TYPE_CHECKING:
    import jinja2

MAX_ROWS_SHOWN = 150
ROWS_SHOWN_OF_LONG_TABLE = 10


def render_report(**values: Any) -> str:
    return _templates().get_template("report.html.j2").render(values)


def notebook_html(macro: str, *values: Any) -> str:
    html = getattr(_templates().get_template("display.html.j2").module, macro)(*values)
    # A user's dollar signs are no formulas.
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


@cache
def _templates() -> "jinja2.Environment":
    from jinja2 import Environment, FileSystemLoader

    environment = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters.update(
        cell=format_cell,
        shown=_shown,
        worded=worded,
        heading=lambda name: name.replace("_", " ").capitalize(),
        base64=lambda data: base64.b64encode(data).decode(),
    )
    return environment


def is_scalar(value: Any) -> bool:
    return not pd.api.types.is_list_like(value)


def format_cell(value: Any) -> str:
    if is_scalar(value) and pd.isna(value):
        return ""
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return table if len(table) <= MAX_ROWS_SHOWN else table.head(ROWS_SHOWN_OF_LONG_TABLE)
