"""Panel, count and duration estimators with one result type, and three studies built on them."""

from epiecon.estimators.disparities.analysis import hospital_disparities
from epiecon.estimators.estimating import estimate
from epiecon.estimators.fundraising.analysis import fundraising_response
from epiecon.estimators.fundraising.model import Charity
from epiecon.estimators.fundraising.shocks import outbreak_episodes
from epiecon.estimators.outpatient.analysis import outpatient_access
from epiecon.estimators.result import Estimate, WaldTest

__all__ = [
    "Charity",
    "Estimate",
    "WaldTest",
    "estimate",
    "fundraising_response",
    "hospital_disparities",
    "outbreak_episodes",
    "outpatient_access",
]
