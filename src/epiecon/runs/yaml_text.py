"""YAML as configs use it: 1e-3 is a number, and NO, 007 and 2020-01-31 stay as they were written.

What stays text is read by the key that receives it, as a number, a truth value, a date or a name.
"""

import math
import re
import sys
from collections.abc import Hashable
from typing import Any, ClassVar

import yaml

from epiecon.runs.errors import InputError

MAX_VALUES = 1_000_000
MAX_DEPTH = 100
STRUCTURE_SIGNS = ("[", "{", '"', "'")

_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*(_[0-9]+)*)",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
    "merge": r"<<",
}


def parse_yaml(text: str, origin: str) -> Any:
    try:
        _require_modest_size(text, origin)
        return yaml.load(text, Loader=_Loader)
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}," if mark else ""
        reason = getattr(error, "problem", None) or str(error).partition("\n")[0]
        has_tab = mark and re.match(r" *\t", "".join(text.splitlines()[mark.line : mark.line + 1]))
        advice = " Indent with spaces, not tabs." if has_tab else ""
        raise InputError(f"{origin}{where} is not valid YAML: {reason}.{advice}") from None


def parse_value(text: str, origin: str) -> Any:
    """One value from the command line, where signs such as # | , * have no meaning of their own."""
    text = text.strip()
    is_yaml = text.startswith(STRUCTURE_SIGNS) or any(
        re.fullmatch(pattern, text) for name, pattern in _SCALARS.items() if name != "merge"
    )
    return parse_yaml(text, origin) if is_yaml else text


def dump_yaml(values: Any) -> str:
    return yaml.dump(values, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=sys.maxsize)


def _require_modest_size(text: str, origin: str) -> None:
    """Counted before anything is built, which takes far longer.

    A few aliases can stand for billions of values, or for a group inside itself.
    """
    count, share = -1.0, 1.0
    sizes: dict[str | None, float] = {}
    open_groups: list[tuple[str | None, float, float]] = []
    for event in yaml.parse(text, Loader=_Loader):
        if isinstance(event, yaml.NodeEvent):
            count += share
            if isinstance(event, yaml.AliasEvent):
                count += sizes.get(event.anchor, 0)
            elif isinstance(event, yaml.CollectionStartEvent):
                open_groups.append((event.anchor, count, share))
                sizes[event.anchor] = math.inf
                # A key and its value count as one.
                share = 0.5 if isinstance(event, yaml.MappingStartEvent) else 1.0
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, share = open_groups.pop()
            sizes[anchor] = count - before
        if count > MAX_VALUES:
            raise InputError(
                f"{origin} holds over {MAX_VALUES:,} values. Put tables in data files."
            )
        if len(open_groups) > MAX_DEPTH:
            raise InputError(f"{origin} has groups or lists nested over {MAX_DEPTH} deep.")


# The parser in C is thirty times as fast, but not every build of PyYAML has it.
class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"the key '{key.value}' appears twice", problem_mark=key.start_mark
                )
            seen.add(str(key.value))
            if isinstance(key, yaml.ScalarNode) and key.tag != f"{_TAG}merge":
                key.tag = f"{_TAG}str"
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):
    """Quotes any text that this reader or another would take for something else."""


for _name, _pattern in _SCALARS.items():
    for _dialect in (_Loader, _Dumper):
        _dialect.add_implicit_resolver(_TAG + _name, re.compile(rf"(?:{_pattern})\Z"), None)
