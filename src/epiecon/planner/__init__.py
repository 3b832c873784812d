"""The planner's growth model with an SIRS disease, and experiments on it."""

from epiecon.planner.experiments import (
    comparative_statics,
    evaluate_policy,
    payoff_matrix,
    vaccination,
)
from epiecon.planner.fitting import fit_parameters
from epiecon.planner.parameters import Planner
from epiecon.planner.sirs import SIRS

__all__ = [
    "SIRS",
    "Planner",
    "comparative_statics",
    "evaluate_policy",
    "fit_parameters",
    "payoff_matrix",
    "vaccination",
]
