"""What a call's first argument may be: a config, or a declared model in its place."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epiecon.numerics.isolation import isolated
from epiecon.runs.config_files import ConfigSource, read_config
from epiecon.runs.errors import InputError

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


def portable(config: Any) -> ConfigSource:
    """A config that another process can run: there, a class is known only by its file."""
    source, declared = resolved(config)
    if isinstance(config, str | Path | Mapping):
        return source
    from epiecon.model.loading import import_class
    from epiecon.model.parameters import parameters_of

    keys, (model,) = read_config(source).values, declared
    if keys["file"] is None:
        raise InputError(
            f"Other processes run {model.__name__} from its file, and it has none. Declare it at "
            "the top level of a .py file, and not in a notebook or a function."
        )
    # This also stops a script that would start its sweep again in every worker.
    with isolated(double=True):
        in_file = parameters_of(import_class(Path(keys["file"]), model.__name__)())
        in_memory = parameters_of(model())
    for name in in_memory | in_file:
        if in_memory.get(name) != in_file.get(name):
            raise InputError(
                f"{model.__name__}.{name} is {in_memory.get(name)!r:.60} here, but "
                f"{in_file.get(name)!r:.60} in {keys['file']}, which other processes run. Import "
                f"the file again, or change the parameter with the key 'model.{name}'."
            )
    return source


def run_name(config: str, overrides: Mapping[str, Any]) -> str:
    """That of its default folder."""
    return config.rpartition(":")[2] if is_python(config) else read_config(config, overrides).name
