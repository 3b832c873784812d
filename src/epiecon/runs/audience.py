"""Who is reading: the user of a command, of a notebook, or of a program.

Messages are written once, with the flags of the commands, and `worded` restates them for Python.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

Caller = Literal["python", "command", "worker"]
"""A worker's messages are passed on as they were written, and nobody watches its progress."""

_caller: ContextVar[Caller] = ContextVar("caller", default="python")

_VALUE = r"'?([.,;]|[^\s']*?)'?(?=[.,;]?(?:\s|$))"
_ARGUMENTS = "out|over|workers|scheduler|horizon|model|cluster|weights|vcov|event|entry|inflate"
_IN_PYTHON = {
    rf"--format (\w+)={_VALUE}": r"format={'\1': '\2'}",
    rf"--set ([\w.]+)={_VALUE}": r"overrides={'\1': \2}",
    r"--model FILE\.py:(\w+)": r"model=\1",
    r"--(event|entry) (?:'([^']*)'|(COL))": r"\1='\2\3'",
    r"--start-or-resume": "resume='auto'",
    r"--(resume|marginal|train)\b": r"\1=True",
    r"--from\b": "`start`",
    r"--set\b": "`overrides`",
    rf"--({_ARGUMENTS}|ties|format)\b": r"`\1`",
    r"`epiecon (train|solve|sweep|reproduce|estimate)`": r"`epiecon.\1`",
}


@contextmanager
def called_by(caller: Caller) -> Iterator[None]:
    before = _caller.set(caller)
    try:
        yield
    finally:
        _caller.reset(before)


def in_command() -> bool:
    return _caller.get() == "command"


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def worded(message: str) -> str:
    """For a Python caller, each flag becomes its argument. Names in quotes are left alone."""
    if _caller.get() == "python" and ("--" in message or "`epiecon " in message):
        for flag, argument in _IN_PYTHON.items():
            message = re.sub(rf"(?<![^\s(]){flag}", argument, message)
    return message
