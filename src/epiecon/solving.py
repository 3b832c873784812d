"""The classical solvers and the papers' studies, as Python calls."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from epiecon import catalog
from epiecon.runs.config_files import ConfigSource, read_config
from epiecon.runs.errors import InputError, suggest
from epiecon.runs.files import user_path
from epiecon.runs.folder import claimed, write_run
from epiecon.runs.result import Result


def solve(
    config: ConfigSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
) -> Result:
    """Solve a model by its classical method, and check the answer.

    `config` is a YAML file, a shipped name or a mapping, and `overrides` changes its keys, as in
    `{"model.waning_rate": 0.5}`. A run folder is written only if `out` names one.
    """
    raw = read_config(config, overrides)
    subject = catalog.classical(raw.values["kind"])
    settings = raw.validated(subject.Config)
    folder = None if out is None else user_path(out)
    with claimed(folder, settings) if folder else nullcontext():
        started = time.perf_counter()
        result = subject.solve(settings)
        result = replace(result, seconds=time.perf_counter() - started)
        return write_run(folder, settings, result) if folder else result


def reproduce(
    study: str, overrides: Mapping[str, Any] | None = None, *, out: str | Path | None = None
) -> Result:
    """Compute a paper's tables and figures, with each printed number beside ours."""
    if study not in catalog.STUDIES:
        raise InputError(f"Unknown study '{study}'. {suggest(study, catalog.STUDIES)}")
    return solve({"kind": f"{study}-study"}, overrides, out=out)
