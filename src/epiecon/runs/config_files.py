"""Reading a config from YAML, a shipped name or a mapping, with overrides applied."""

import codecs
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from epiecon.runs.config import CONFIG_FORMAT, RunConfig, SectionT, validate
from epiecon.runs.errors import InputError, suggest
from epiecon.runs.result import flatten
from epiecon.runs.shipped import shipped_configs

ConfigSource = str | Path | Mapping[str, Any]
MAX_CONFIG_BYTES = 10_000_000


@dataclass(frozen=True)
class RawConfig:
    """Keys and values, before the subject that `kind` names has validated them."""

    name: str
    values: dict[str, Any]
    folder: Path
    typed_paths: frozenset[Path]

    def validated(self, schema: type[SectionT]) -> SectionT:
        context = {"folder": self.folder, "typed_paths": self.typed_paths}
        return validate(schema, self.values, context)


def read_config(source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> RawConfig:
    if isinstance(source, Mapping):
        values, folder = _expand(source), Path.cwd()
        name = str(values.get("extends", values.get("kind", "run")))
    else:
        path = _find(source)
        values, folder, name = _read_file(path), path.resolve().parent, path.stem
    base = values.pop("extends", None)
    if base is not None:
        values = _merge(_read_file(_shipped(str(base))), values)
    changes = _expand(overrides or {})
    values = _merge(values, changes)
    version = values.get("format_version", CONFIG_FORMAT)
    if version != CONFIG_FORMAT:
        raise InputError(
            f"'{name}' has format_version {version!r}, and this epiecon reads {CONFIG_FORMAT}. "
            "Upgrade epiecon to open it."
        )
    if not isinstance(values.get("kind"), str):
        raise InputError(
            f"'{name}' does not say which model it is for. Start it with a line such as "
            "'extends: sirs' (see `epiecon list`), or give the key 'kind'."
        )
    typed = frozenset(Path(v) for _, v in flatten(changes) if isinstance(v, str | Path))
    return RawConfig(name, values, folder, typed)


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE words from the command line; each value is read as YAML."""
    parsed = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip() or not text.strip():
            raise InputError(f"Expected KEY=VALUE, but got '{assignment}'.")
        parsed[key.strip()] = _parse(text, f"The value of '{key}'")
    return parsed


def dump_config(config: RunConfig) -> str:
    return yaml.dump(
        config.model_dump(mode="json"), Dumper=_Dumper, sort_keys=False, allow_unicode=True
    )


def _find(source: str | Path) -> Path:
    path = Path(source).expanduser()
    if path.is_file():
        return path
    if str(source) not in shipped_configs() and (path / "config.yaml").is_file():
        return path / "config.yaml"
    return _shipped(str(source))


def _shipped(name: str) -> Path:
    configs = shipped_configs()
    if name not in configs:
        raise InputError(f"No config file or shipped config '{name}'. {suggest(name, configs)}")
    return configs[name]


def _read_file(path: Path) -> dict[str, Any]:
    if path.stat().st_size > MAX_CONFIG_BYTES:
        raise InputError(f"{path} is larger than {MAX_CONFIG_BYTES:,} bytes: it is not a config.")
    values = _parse(_decode(path), str(path))
    if not isinstance(values, dict):
        raise InputError(f"{path} is not a config: it must hold lines of the form 'key: value'.")
    return _expand(values)


def _decode(path: Path) -> str:
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = "utf-8-sig"
        # The code page of a comment changes nothing, so it need not be known.
        data = re.sub(rb"(?m)^[ \t]*#[^\r\n]*", b"", data.removeprefix(codecs.BOM_UTF8))
    try:
        return data.decode(encoding).replace("\u00a0", " ")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}, is not UTF-8 text. Save it as UTF-8.") from None


def _parse(text: str, origin: str) -> Any:
    try:
        return yaml.load(text, Loader=_Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}," if mark else ""
        reason = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(f"{origin}{where} is not valid YAML: {reason}.") from None


def _expand(values: Mapping[Any, Any]) -> dict[str, Any]:
    """Turn the dotted keys of the top level into nested mappings."""
    expanded: dict[str, Any] = {}
    for key, value in values.items():
        for part in reversed(str(key).split(".")):
            value = {part: value}
        expanded = _merge(expanded, value)
    return expanded


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both_nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merge(merged[key], value) if both_nested else value
    return merged


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"the key '{key.value}' appears twice", problem_mark=key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def construct_decimal(self, node: yaml.ScalarNode) -> int | str:
        """YAML 1.1 reads 010 as 8 and 1:30 as 90; as text, each key decides what they mean."""
        return int(node.value) if re.fullmatch(r"[-+]?(0|[1-9][\d_]*)", node.value) else node.value


class _Dumper(yaml.SafeDumper):
    pass


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_decimal)
# YAML 1.1 takes 1e-3 for text.
for _dialect in (_Loader, _Dumper):
    _dialect.add_implicit_resolver(
        "tag:yaml.org,2002:float",
        re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"),
        list("-+.0123456789"),
    )
