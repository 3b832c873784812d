"""The folder of a sweep: what it is for, and a run folder for each finished point."""

import json
import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from epiecon.api.sweeping.grid import Point
from epiecon.runs.files import remove_temporaries, temporary_name, write_bytes, write_text
from epiecon.runs.folder import in_use, numbered_folders, require_free, to_json
from epiecon.runs.lock import FolderTaken, locked
from epiecon.tables import write_csv

SWEEP_FORMAT = 1
MANIFEST, TABLE, POINTS = "sweep.json", "sweep.csv", "points"
_MAX_LABEL = 80


class SweepFolder:
    """`purpose` is all that defines a sweep but its values, which may change between calls."""

    def __init__(self, path: Path, purpose: Mapping[str, Any]) -> None:
        # The same sweep may run twice at once, so each holds the lock only while it writes.
        _require_own(path, purpose)  # before waiting, since a training holds its lock for long
        with locked(path, wait=True):
            _require_own(path, purpose)
            if not _serves(path, purpose):
                write_text(path / MANIFEST, _manifest(purpose))
            remove_temporaries(path)
            remove_temporaries(path / POINTS)
        self.path = path
        runs = path.glob(f"{POINTS}/[!.]*")
        self._runs = {run.name.rpartition("-")[2]: run for run in runs}

    def run_of(self, point: Point) -> Path | None:
        return self._runs.get(point.fingerprint)

    def store(self, point: Point, files: Mapping[str, bytes]) -> None:
        """The run appears whole or not at all."""
        words = "_".join(f"{key.rpartition('.')[2]}={v}" for key, v in point.values.items())
        label = re.sub(r"[^\w.=+-]+", "_", words, flags=re.ASCII)[:_MAX_LABEL]
        run = self.path / POINTS / f"{label}-{point.fingerprint}"
        staged = temporary_name(run)
        with locked(self.path, wait=True):
            try:
                for name, data in files.items():
                    (staged / name).parent.mkdir(parents=True, exist_ok=True)
                    write_bytes(staged / name, data)
                if not run.exists():  # The same sweep may have been started twice.
                    staged.rename(run)
            finally:
                shutil.rmtree(staged, ignore_errors=True)
        self._runs[point.fingerprint] = run

    def write_table(self, table: pd.DataFrame) -> None:
        with locked(self.path, wait=True):
            write_csv(table, self.path / TABLE)


def default_sweep_folder(name: str, purpose: Mapping[str, Any]) -> Path:
    """Take the first of runs/NAME-sweep, runs/NAME-sweep-2... that holds this sweep, or is free."""
    folders = numbered_folders(f"{name}-sweep")
    while True:
        with suppress(FolderTaken):
            return SweepFolder(next(folders), purpose).path


def _require_own(path: Path, purpose: Mapping[str, Any]) -> None:
    if in_use(path) and not _serves(path, purpose):
        require_free(
            path, "It holds no sweep of this config over these keys. Choose another --out."
        )


def _manifest(purpose: Mapping[str, Any]) -> str:
    return to_json({"format_version": SWEEP_FORMAT, **purpose}) + "\n"


def _serves(path: Path, purpose: Mapping[str, Any]) -> bool:
    try:
        return json.loads((path / MANIFEST).read_bytes()) == json.loads(_manifest(purpose))
    except (OSError, ValueError):
        return False
