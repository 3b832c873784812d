"""The classical solvers, as a Python call."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epiecon.api import catalog
from epiecon.api.reproducing import run_study
from epiecon.api.sources import resolved
from epiecon.numerics.isolation import isolated, isolated_calls
from epiecon.runs.config_files import ConfigSource, read_config
from epiecon.runs.files import user_path
from epiecon.runs.folder import claimed, write_run
from epiecon.runs.result import Result

if TYPE_CHECKING:
    from epiecon.model.declaration import Model


def solve(
    config: "ConfigSource | Model | type[Model]",
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
) -> Result:
    """Solve a model by its classical method, and check the answer.

    `config` is a YAML file, a shipped name or a mapping; or a model of your own, as a class, an
    instance or "FILE.py:Class". `overrides` changes its keys, as in `{"model.waning_rate": 0.5}`.
    A run folder is written only if `out` names one.
    """
    source, declared = resolved(config)
    raw = read_config(source, overrides)
    folder = None if out is None else user_path(out)
    if raw.values["kind"].endswith("-study"):
        return run_study(raw, folder)
    is_declared = raw.values["kind"] == "custom"  # The other solvers never load torch.
    with ExitStack() as stack:
        if is_declared:
            stack.enter_context(isolated(double=True))
        subject = catalog.classical(raw.values["kind"])
        settings = raw.validated(subject.Config)
        if folder:
            stack.enter_context(claimed(folder, settings))
        started = time.perf_counter()
        result = subject.solve(settings, *declared)
        result = replace(result, seconds=time.perf_counter() - started)
        if is_declared:
            result = replace(result, figures=isolated_calls(result.figures))
            settings = result.solution.config  # with every parameter, as in a training's folder
            if folder:
                result.solution.save(folder / "best.ckpt")
        return write_run(folder, settings, result) if folder else result
