"""Choosing a run folder and writing a result into it."""

import json
import math
import platform
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib.metadata import version
from itertools import count, filterfalse, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiecon.runs.checks import check_table
from epiecon.runs.config import RunConfig
from epiecon.runs.config_files import dump_config
from epiecon.runs.files import is_temporary, remove_temporaries, write_bytes, write_text
from epiecon.runs.lock import LOCK, FolderTaken, locked, reserved
from epiecon.runs.report import render_report
from epiecon.runs.result import Result, drawn, headline_numbers

SUMMARY_FORMAT = 1
RUNS = Path("runs")
_PACKAGES = ("epiecon", "numpy", "scipy", "pandas", "torch", "lightning")


@contextmanager
def chosen_folder(out: Path | None, name: str) -> Iterator[Path]:
    """`out`, or the first free one of runs/NAME, runs/NAME-2..., which no other run can choose."""
    if out is not None:
        yield out
        return
    for folder in filterfalse(in_use, numbered_folders(name)):
        with ExitStack() as held:
            try:
                held.enter_context(reserved(folder))
                require_free(folder)
            except FolderTaken:
                continue
            yield folder
            return


def latest_folder(name: str) -> Path:
    """The last of runs/NAME, runs/NAME-2... in which a run was started, or else the first."""
    started = takewhile(lambda path: in_use(path) or (path / LOCK).exists(), numbered_folders(name))
    return [RUNS / name, *started][-1]


def numbered_folders(name: str) -> Iterator[Path]:
    return (RUNS / (name if number == 1 else f"{name}-{number}") for number in count(1))


def require_free(folder: Path, advice: str = "Choose another --out, or remove it.") -> None:
    """Fail before the work starts if its results could not be saved without a loss."""
    if in_use(folder):
        raise FolderTaken(f"{folder} already exists and is not an empty folder. {advice}")


@contextmanager
def claimed(folder: Path, config: RunConfig) -> Iterator[None]:
    """Keep other runs out of a free folder, and free it again if this one leaves nothing."""
    require_free(folder)
    with locked(folder):
        require_free(folder)  # Another run may have come and gone since.
        remove_temporaries(folder)
        try:
            write_config(folder, config)
            yield
        except BaseException:
            with suppress(OSError):
                if {path.name for path in folder.iterdir()} <= {"config.yaml", LOCK}:
                    (folder / "config.yaml").unlink()
            raise


def write_config(folder: Path, config: RunConfig) -> None:
    write_text(folder / "config.yaml", dump_config(config))


def write_run(folder: Path, config: RunConfig, result: Result) -> Result:
    """Save everything. The summary goes last, so that it marks a complete run."""
    from epiecon.tables import write_csv

    write_config(folder, config)
    for name, table in result.tables.items():
        write_csv(table, folder / f"{name}.csv")
    result, images = drawn(result)
    for name, image in images.items():
        write_bytes(folder / f"{name}.png", image)
    numbers, text = headline_numbers(result), dump_config(config)
    report = render_report(result=result, numbers=numbers, images=images, config=text)
    write_text(folder / "report.html", report)
    write_text(folder / "summary.json", to_json(summary(result)) + "\n")
    return replace(result, folder=folder)


def summary(result: Result) -> dict[str, Any]:
    return {
        "format_version": SUMMARY_FORMAT,
        "status": result.status,
        **({"caveat": result.caveat} if result.caveat else {}),
        "seconds": result.seconds,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "checks": check_table(result.checks).to_dict("records"),
        "results": result.results,
        "notes": result.notes,
    }


def to_json(value: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_plain(value), indent=2, ensure_ascii=False, allow_nan=False, default=str)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    is_absent = value is pd.NA or (isinstance(value, float) and not math.isfinite(value))
    return None if is_absent else value


def in_use(folder: Path) -> bool:
    """Whether it holds more than what a run leaves if it is killed as it starts."""
    try:
        return not all(map(_is_leftover, folder.iterdir()))
    except FileNotFoundError:
        return False
    except NotADirectoryError:
        return folder.exists()


def _is_leftover(path: Path) -> bool:
    is_bare_claim = path.name == "config.yaml" and path.is_file() and not path.stat().st_size
    return is_bare_claim or path.name == LOCK or is_temporary(path)
