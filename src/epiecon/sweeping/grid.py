"""The points of a grid, each with its resolved config."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from epiecon import catalog
from epiecon.runs.config_files import RawConfig, paths_in, split_assignment
from epiecon.runs.errors import InputError
from epiecon.runs.yaml_text import STRUCTURE_SIGNS, parse_value, parse_yaml

MAX_POINTS = 100_000
_VERSION = version("epiecon")


class Task(NamedTuple):
    """All that a worker needs to know."""

    config: dict[str, Any]
    train: bool


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]
    """Of the swept keys."""
    fingerprint: str
    """It changes with anything that could change the result."""
    task: Task | None = None
    refusal: str = ""
    """Why there is no task."""

    def __str__(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.values.items())


def parse_grid(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """The KEY=V1,V2... words of `--over`."""
    grid = {}
    for key, text in map(split_assignment, assignments):
        origin = f"The list for '{key}'"
        if key in grid:
            raise InputError(f"'{key}' is swept twice. List its values once, as {key}=V1,V2.")
        if any(word.strip().startswith(STRUCTURE_SIGNS) for word in text.split(",")):
            grid[key] = parse_yaml(f"[{text}]", origin)
        elif all(word.strip() for word in text.split(",")):
            grid[key] = [parse_value(word, origin) for word in text.split(",")]
        else:
            raise InputError(f"{origin} has an empty place: '{text}'. Write it as {key}=V1,V2.")
    return grid


def grid_points(base: RawConfig, over: Mapping[str, Iterable[Any]], train: bool) -> list[Point]:
    """Every combination, the last key changing fastest. At least one of them can be run."""
    if not over or not isinstance(over, Mapping):
        raise InputError("Name the keys to sweep and their values, as in {'seed': [1, 2]}.")
    axes = {key: _listed(key, values) for key, values in over.items()}
    if (size := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"The grid has {size:,} points, and the limit is {MAX_POINTS:,}.")
    digest = cache(_file_digest)
    points = [
        _point(base, dict(zip(axes, values, strict=True)), train, digest)
        for values in product(*axes.values())
    ]
    if not any(point.task for point in points):
        raise InputError(points[0].refusal)
    return points


def _listed(key: str, values: Iterable[Any]) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    listed = [v.tolist() if hasattr(v, "tolist") else v for v in values] if is_list else []
    if not listed:
        raise InputError(f"'{key}' needs a list of values to sweep, but was given {values!r}.")
    return listed


def _point(
    base: RawConfig, values: dict[str, Any], train: bool, digest: Callable[[Path], str]
) -> Point:
    raw = base.changed(values)
    kind = str(raw.values["kind"])
    train = train or kind == "custom" or (kind in catalog.NEURAL and kind not in catalog.CLASSICAL)
    try:
        settings = raw.validated((catalog.neural if train else catalog.classical)(kind).Config)
    except InputError as error:
        return Point(values, _fingerprint(values), refusal=str(error))
    task = Task(settings.model_dump(mode="json", by_alias=True), train)
    inputs = [digest(path) for path in paths_in(settings.model_dump())]
    return Point(values, _fingerprint([task, inputs, _VERSION]), task)


def _fingerprint(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, default=str).encode()).hexdigest()[:12]


def _file_digest(path: Path) -> str:
    """Of a data file, or of the files in a folder. What cannot be read is left to the run."""
    digest = hashlib.sha256()
    for file in filter(Path.is_file, sorted(path.iterdir()) if path.is_dir() else [path]):
        with suppress(OSError), file.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()
