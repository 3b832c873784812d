"""Who is reading: the user of a command, of a notebook, or of a program."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_command = ContextVar("command", default=False)


@contextmanager
def as_command() -> Iterator[None]:
    before = _command.set(True)
    try:
        yield
    finally:
        _command.reset(before)


def in_command() -> bool:
    return _command.get()


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
