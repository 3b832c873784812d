"""Reading a config from YAML, a shipped name or a mapping, with overrides applied."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epiecon.runs.config import CONFIG_FORMAT, RunConfig, SectionT, validate
from epiecon.runs.errors import InputError, suggest
from epiecon.runs.files import user_path
from epiecon.runs.result import flatten
from epiecon.runs.shipped import shipped_configs
from epiecon.runs.yaml_text import MAX_DEPTH, dump_yaml, parse_value, parse_yaml
from epiecon.tables.encoding import detect_encoding, marked_encoding

ConfigSource = str | Path | Mapping[str, Any]
MAX_CONFIG_BYTES = 10_000_000

_Layer = tuple[dict[str, Any], Path]
"""Keys, and the folder that their paths are relative to."""


@dataclass(frozen=True)
class RawConfig:
    """Keys and values, before the subject that `kind` names has validated them."""

    name: str
    values: dict[str, Any]
    folder: Path
    homes: dict[Path, Path]
    """For each text that may be a path, the folder in which it was written."""

    def validated(self, schema: type[SectionT]) -> SectionT:
        return validate(schema, self.values, {"folder": self.folder, "homes": self.homes})

    def changed(self, overrides: Mapping[str, Any]) -> "RawConfig":
        return self._with((_expand(overrides, "The overrides"), Path.cwd()))

    def _with(self, layer: _Layer) -> "RawConfig":
        values, folder = layer
        homes = self.homes | dict.fromkeys(paths_in(values, (str, Path)), folder)
        return RawConfig(self.name, _merge(self.values, values), self.folder, homes)


def read_config(source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> RawConfig:
    if isinstance(source, Mapping):
        values, folder = _expand(source, "The config"), Path.cwd()
        name = Path(str(values.get("extends", values.get("kind", "run")))).stem
    else:
        path = _find(source, Path())
        values, folder, name = _read_file(path), path.resolve().parent, path.stem
    raw = RawConfig(name, {}, folder, {})
    for layer in _layers(values, folder, ()):
        raw = raw._with(layer)
    raw = raw.changed(overrides or {})
    version = raw.values.get("format_version", CONFIG_FORMAT)
    if str(version) != str(CONFIG_FORMAT):
        raise InputError(
            f"'{name}' has format_version {version!r}, and this epiecon reads {CONFIG_FORMAT}. "
            "Upgrade epiecon to open it."
        )
    if not isinstance(raw.values.get("kind"), str):
        raise InputError(
            f"'{name}' does not say which model it is for. Start it with a line such as "
            "'extends: sirs' (see `epiecon list`), or give the key 'kind'."
        )
    return raw


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE words from the command line. The last value of a key holds."""
    pairs = map(split_assignment, assignments)
    return {key: parse_value(text, f"The value of '{key}'") for key, text in pairs}


def split_assignment(assignment: str) -> tuple[str, str]:
    key, _, text = assignment.partition("=")
    if not key.strip() or not text.strip():
        raise InputError(f"Expected KEY=VALUE, but got '{assignment}'.")
    return key.strip(), text.strip()


def dump_config(config: RunConfig) -> str:
    return dump_yaml(config.model_dump(mode="json", by_alias=True))


def paths_in(value: Any, types: tuple[type, ...] = (Path,)) -> Iterator[Path]:
    """The values of these types, at any depth of mappings and lists."""
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from paths_in(item, types)
    elif isinstance(value, types):
        yield Path(str(value))


def _layers(values: dict[str, Any], folder: Path, above: tuple[Path, ...]) -> list[_Layer]:
    """The configs that this one extends, the most basic first, and then its own keys."""
    base = values.pop("extends", None)
    if base is None:
        return [(values, folder)]
    path = _find(str(base), folder).resolve()
    if path in above:
        raise InputError(f"{path} extends itself, directly or through other configs.")
    return [*_layers(_read_file(path), path.parent, (*above, path)), (values, folder)]


def _find(source: str | Path, folder: Path) -> Path:
    path, shipped = folder / user_path(source), shipped_configs()
    if path.is_file() or path.is_fifo():
        return path
    if str(source) in shipped:
        return shipped[str(source)]
    if (path / "config.yaml").is_file():
        return path / "config.yaml"
    hint = suggest(str(source), shipped)
    raise InputError(f"No config file or shipped config '{source}'. {hint}")


def _read_file(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > MAX_CONFIG_BYTES:
        raise InputError(f"{path} is larger than {MAX_CONFIG_BYTES:,} bytes: it is not a config.")
    values = parse_yaml(_decode(data, path).replace("\u00a0", " "), str(path))
    if not isinstance(values, dict):
        raise InputError(f"{path} is not a config: it must hold lines of the form 'key: value'.")
    _refuse_key_in_two_spellings(values, path)
    return _expand(values, str(path))


def _decode(data: bytes, path: Path) -> str:
    encoding = marked_encoding(data) or detect_encoding(io.BytesIO(data))
    if not encoding.startswith("utf"):
        encoding = "utf-8"  # A guess could name the wrong file or region.
    with suppress(UnicodeDecodeError):
        return data.decode(encoding)
    try:
        # The code page of a comment changes nothing, so it need not be known.
        return re.sub(rb"(?m)(^|[ \t\r])#[^\r\n]*", rb"\1", data).decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}, is not UTF-8 text. Save it as UTF-8.") from None


def _refuse_key_in_two_spellings(values: dict[str, Any], path: Path) -> None:
    seen = set()
    for key, _ in flatten(values):
        if key in seen:
            raise InputError(f"{path} gives the key '{key}' twice.")
        seen.add(key)


def _expand(values: Mapping[Any, Any], origin: str) -> dict[str, Any]:
    """Turn the dotted keys of the top level into nested mappings."""
    if not isinstance(values, Mapping):
        raise InputError(f"{origin} must be a mapping, such as {{'model.waning_rate': 0.5}}.")
    expanded: dict[str, Any] = {}
    for key, value in values.items():
        parts = str(key).split(".")
        if len(parts) > MAX_DEPTH:
            raise InputError(f"{origin} has a key of over {MAX_DEPTH} parts.")
        for part in reversed(parts):
            value = {part: value}
        _merge_into(expanded, value)
    return expanded


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    _merge_into(merged, base)
    _merge_into(merged, changes)
    return merged


def _merge_into(target: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """In place, since a copy for each key takes quadratic time. `target` shares no group."""
    for key, value in changes.items():
        if not isinstance(value, Mapping):
            target[key] = value
            continue
        if not isinstance(target.get(key), dict):
            target[key] = {}
        _merge_into(target[key], value)
