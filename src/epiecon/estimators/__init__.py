"""Panel, count and duration estimators with one result type."""

import importlib
from typing import Any

from epiecon.estimators.estimating import estimate
from epiecon.estimators.result import Estimate, WaldTest

# Public here, but built on the estimators: they are looked up on first use.
_STUDIES = {
    "Charity": "fundraising.model",
    "fundraising_response": "fundraising.analysis",
    "hospital_disparities": "disparities.analysis",
    "outbreak_episodes": "fundraising.shocks",
    "outpatient_access": "outpatient.analysis",
}

__all__ = ["Estimate", "WaldTest", "estimate", *_STUDIES]


def __getattr__(name: str) -> Any:
    if name not in _STUDIES:
        raise AttributeError(f"module 'epiecon.estimators' has no attribute '{name}'")
    return getattr(importlib.import_module(f"epiecon.studies.{_STUDIES[name]}"), name)
