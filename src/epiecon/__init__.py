"""Solvers and estimators for the economics of epidemics and health care.

Every answer comes with an independent check of its error. Names are imported on first use, so
that only neural work pays for loading torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epiecon.runs.checks import Check
    from epiecon.runs.errors import ConvergenceError, InputError
    from epiecon.runs.result import Result
    from epiecon.solving import reproduce, solve

__all__ = ["Check", "ConvergenceError", "InputError", "Result", "reproduce", "solve"]

_HOMES = {
    "Check": "runs.checks",
    "ConvergenceError": "runs.errors",
    "InputError": "runs.errors",
    "Result": "runs.result",
    "estimate": "estimators",
    "reproduce": "solving",
    "solve": "solving",
    "sweep": "sweeping",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epiecon' has no attribute '{name}'")
    return getattr(importlib.import_module(f"epiecon.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
