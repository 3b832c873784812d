"""The two ways a call fails on purpose, and the wording they share."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """The input cannot be used; the message names the key, column or row. Exit status 2."""


class ConvergenceError(RuntimeError):
    """A solver stopped with no result; the message says how far it got. Exit status 1."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(names)}."


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which comes with the '{extra}' extra. "
            f'In the epiecon checkout, run: pip install ".[{extra}]"'
        ) from error
