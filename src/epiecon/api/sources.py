"""What a call's first argument may be: a config, or a declared model in its place."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epiecon.numerics.isolation import isolated
from epiecon.runs.config_files import ConfigSource, read_config

if TYPE_CHECKING:
    from epiecon.model.declaration import Model


def is_python(config: str | Path) -> bool:
    """Whether it reads FILE.py:Class, or is such a file with the class forgotten."""
    return any(text.endswith(".py") for text in (str(config), str(config).rpartition(":")[0]))


def resolved(config: Any, double: bool = True) -> tuple[ConfigSource, list["type[Model]"]]:
    """What to read the keys from, and the user's class if it was given and not only named there."""
    if isinstance(config, Mapping) or (isinstance(config, str | Path) and not is_python(config)):
        return config, []
    with isolated(double):
        from epiecon.model.loading import described

        declared, keys = described(config)
    return keys, [declared]


def run_name(config: str, overrides: Mapping[str, Any]) -> str:
    """That of its default folder."""
    return config.rpartition(":")[2] if is_python(config) else read_config(config, overrides).name
