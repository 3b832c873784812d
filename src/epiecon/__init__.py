"""Solvers and estimators for the economics of epidemics and health care.

Every answer comes with an independent check of its error. Names are imported on first use, so
that only neural work pays for loading torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epiecon.api.reproducing import reproduce
    from epiecon.api.solving import solve
    from epiecon.api.sweeping.run import sweep
    from epiecon.api.training import load, train
    from epiecon.estimators import estimate
    from epiecon.hjb.solution import Solution
    from epiecon.runs.checks import Check
    from epiecon.runs.errors import ConvergenceError, InputError
    from epiecon.runs.result import Result

__all__ = [
    "Check",
    "ConvergenceError",
    "InputError",
    "Result",
    "Solution",
    "estimate",
    "load",
    "reproduce",
    "solve",
    "sweep",
    "train",
]

_HOMES = {
    "Check": "runs.checks",
    "ConvergenceError": "runs.errors",
    "InputError": "runs.errors",
    "Result": "runs.result",
    "Solution": "hjb.solution",
    "estimate": "estimators",
    "load": "api.training",
    "reproduce": "api.reproducing",
    "solve": "api.solving",
    "sweep": "api.sweeping.run",
    "train": "api.training",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epiecon' has no attribute '{name}'")
    return getattr(importlib.import_module(f"epiecon.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
