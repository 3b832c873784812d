"""Timing, peak memory and the results page that every benchmark writes."""

import multiprocessing
import os
import platform
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

RESULTS = Path(__file__).parent / "results"


class Measured(NamedTuple):
    value: Any
    seconds: float


def timed(work: Callable[[], Any], repeats: int = 1) -> Measured:
    """The fastest of several calls."""
    fastest = float("inf")
    for _ in range(repeats):
        started = time.perf_counter()
        value = work()
        fastest = min(fastest, time.perf_counter() - started)
    return Measured(value, fastest)


def in_fresh_process(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The value of a top-level function, and the peak gigabytes of the process that ran it."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, work, *arguments).result()


def _with_peak_memory(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    value = work(*arguments)
    # Unlike getrusage, this figure does not inherit the parent's peak.
    return value, int(_field("/proc/self/status", "VmHWM").split()[0]) * 1024 / 1e9


def write_results(name: str, title: str, *parts: str | pd.DataFrame) -> None:
    """Print paragraphs and tables, and save them as results/NAME.md."""
    machine = f"{os.cpu_count()} cores of an {_field('/proc/cpuinfo', 'model name')}"
    header = (
        f"# {title}\n\nMeasured by `python benchmarks/{name}.py` on {machine}, "
        f"with Python {platform.python_version()}."
    )
    body = [part if isinstance(part, str) else _markdown(part) for part in parts]
    page = "\n\n".join([header, *body]) + "\n"
    (RESULTS / f"{name}.md").write_text(page, encoding="utf-8")
    print(page)


def _field(file: str, name: str) -> str:
    found = re.search(rf"^{name}\s*:\s*(.+)$", Path(file).read_text(), re.MULTILINE)
    return found.group(1) if found else platform.machine()


def _markdown(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1e3 else f"{value:.3g}"

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows)
