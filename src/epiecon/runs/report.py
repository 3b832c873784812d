"""The self-contained report.html of a run."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from epiecon.runs.result import Result, flatten

MAX_ROWS_SHOWN = 150
ROWS_SHOWN_OF_LONG_TABLE = 10


def render_report(result: Result, images: Mapping[str, bytes], config_text: str) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True
    )
    environment.filters["cell"] = format_cell
    environment.filters["heading"] = lambda name: name.replace("_", " ").capitalize()
    return environment.get_template("report.html.j2").render(
        result=result,
        numbers=[(key, value) for key, value in flatten(result.results) if is_scalar(value)],
        images={name: base64.b64encode(data).decode() for name, data in images.items()},
        tables={name: (_shown(table), len(table)) for name, table in result.tables.items()},
        config=config_text,
    )


def is_scalar(value: Any) -> bool:
    return not pd.api.types.is_list_like(value)


def format_cell(value: Any) -> str:
    if is_scalar(value) and pd.isna(value):
        return ""
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return table if len(table) <= MAX_ROWS_SHOWN else table.head(ROWS_SHOWN_OF_LONG_TABLE)
