"""Panel, count and duration estimators, with fixest formulas and one result type."""

from epiecon.estimators.estimating import estimate
from epiecon.estimators.result import Estimate, WaldTest

__all__ = ["Estimate", "WaldTest", "estimate"]
