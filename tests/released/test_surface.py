"""Every name, argument, flag and config key of the release is still there.

To record a release, run this file with a checkout of it:

    PYTHONPATH=CHECKOUT/src python tests/released/test_surface.py CHECKOUT
"""

import ast
import inspect
import json
import pkgutil
import re
import sys
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest
from pydantic import BaseModel
from typer.main import get_command

from epiecon.cli.main import app
from epiecon.runs.shipped import shipped_checkpoints, shipped_configs

RECORD = Path(__file__).with_name("surface.json")
REQUIRED, OPTIONAL = "<required>", "<optional>"
NEW_DEFAULTS = {"epiecon.train": {"progress_bar": None}}
"""A script still gets no bar."""


def plain(default):
    return default if isinstance(default, bool | int | float | str | None) else OPTIONAL


def arguments(function):
    """Each one's position, or None if it needs its keyword, and its default."""
    found = {}
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind)
        default = REQUIRED if p.default is p.empty and not stars else plain(p.default)
        found[stars or p.name] = [place if p.kind <= p.VAR_POSITIONAL else None, default]
    return found


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("epiecon")


def members(name, cls):
    for owner in filter(is_ours, cls.__mro__):
        fields = getattr(owner, "model_fields", {})
        for member in {*vars(owner), *inspect.get_annotations(owner), *fields}:
            if not member.startswith("_") and (member in fields or not member.startswith("model_")):
                found = getattr(cls, member, None)
                yield (
                    f"{name}.{member}",
                    arguments(found) if inspect.isroutine(found) and callable(found) else {},
                )


def named(name):
    """A public thing, its members, and those of what it returns."""
    try:
        thing = pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    yield name, arguments(thing) if callable(thing) and is_ours(thing) and not is_error else {}
    if inspect.isclass(thing):
        yield from members(name, thing)
    elif inspect.isfunction(thing) and inspect.isclass(made := thing.__annotations__.get("return")):
        yield from members(f"{name}()", made)


def commands():
    for name, command in get_command(app).commands.items():
        given = {}
        for place, p in enumerate(command.params):
            default = REQUIRED if p.required else plain(p.default)
            if p.param_type_name == "argument":
                given[f"argument {place + 1}"] = [place, default]
            else:
                form = "" if p.is_flag else " VALUE..." if p.multiple else " VALUE"
                given |= {flag + form: [None, default] for flag in p.opts + p.secondary_opts}
        yield f"epiecon {name}", given


def config_keys(name, annotation):
    """Each group's keys, and the words that a key accepts."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        fields = {field.alias or key: field for key, field in annotation.model_fields.items()}
        yield (
            name,
            {k: [None, REQUIRED if f.is_required() else OPTIONAL] for k, f in fields.items()},
        )
        for key, field in fields.items():
            yield from config_keys(f"{name} {key}", field.annotation)
    elif get_origin(annotation) is Literal:
        yield from ((f"{name} = {word}", {}) for word in get_args(annotation))
    else:
        for part in get_args(annotation):
            yield from config_keys(name, part)


def surface(names, catalog):
    found = dict(commands())
    for name in names:
        found.update(named(name))
    for command, modules in (("solve", catalog.CLASSICAL), ("train", catalog.NEURAL)):
        for kind, module in modules.items():
            found.update(config_keys(f"{command} {kind}:", import_module(module).Config))
    found |= {f"shipped config {name}": {} for name in shipped_configs()}
    return found | {f"shipped checkpoint {name}": {} for name in shipped_checkpoints()}


def breaks(before, now):
    for name, old in before.items():
        if name not in now:
            yield f"{name} is gone"
            continue
        new = now[name]
        for key, (place, default) in old.items():
            default = NEW_DEFAULTS.get(name, {}).get(key, default)
            if key not in new:
                yield f"{name} no longer takes {key}"
            elif place not in (None, new[key][0]):
                yield f"{name} has moved {key}"
            elif default not in (REQUIRED, new[key][1]) and (
                default != OPTIONAL or new[key][1] == REQUIRED
            ):
                yield f"{name} has another default for {key}"
        yield from (f"{name} now needs {k}" for k in new if k not in old and new[k][1] == REQUIRED)


def test_the_release_is_contained_in_what_there_is_now():
    from epiecon.api import catalog

    before = json.loads(RECORD.read_text())
    now = surface(before.pop("names"), catalog)
    assert len(before) > 500
    assert not (faults := list(breaks(before, now))), "\n".join(faults)


@pytest.mark.parametrize(
    ("changed", "fault"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: 0, None),
        (lambda a=0, b=1, d=3: 0, None),
        (lambda a, *, d=3: 0, "no longer takes b"),
        (lambda a, c=2, b=1, *, d=3: 0, "has moved b"),
        (lambda a, b=2, *, d=3: 0, "has another default for b"),
        (lambda a, b=1, *, d: 0, "has another default for d"),
        (lambda a, b=1, *, d=3, e: 0, "now needs e"),
    ],
)
def test_a_break_is_told_from_an_addition(changed, fault):
    before = {"f": arguments(lambda a, b=1, *, d=3: 0)}
    assert list(breaks(before, {"f": arguments(changed)})) == ([f"f {fault}"] if fault else [])
    assert list(breaks(before, {})) == ["f is gone"]


def public_names(checkout):
    """Those in the `__all__` of a package, and those that the manual and the examples use."""
    for path in (checkout / "src").rglob("__init__.py"):
        package = ".".join(path.parent.relative_to(checkout / "src").parts)
        yield from (f"{package}.{n}" for n in getattr(import_module(package), "__all__", ()))
    for pattern in ("README.md", "docs/*.md", "examples/**/*.py"):
        for path in checkout.glob(pattern):
            yield from re.findall(r"\bepiecon(?:\.\w+)+", path.read_text())
            for line in re.findall(r"^from epiecon.*", path.read_text(), re.MULTILINE):
                (node,) = ast.parse(line).body
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


if __name__ == "__main__":
    names = sorted(set(public_names(Path(sys.argv[1]))))
    home = "epiecon.api" if Path(sys.argv[1], "src/epiecon/api").exists() else "epiecon"
    record = {"names": names} | dict(
        sorted(surface(names, import_module(f"{home}.catalog")).items())
    )
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
