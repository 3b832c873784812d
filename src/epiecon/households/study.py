"""Another public name of the households' study, which is built on this package."""

import importlib
from typing import Any

__all__ = ["Config", "solve"]  # noqa: F822


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module("epiecon.studies.households.study"), name)
