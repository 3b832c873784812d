"""The forms in which the planner's experiments take a model, a first state and a policy."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

import epiecon
from epiecon.numerics.arrays import Floats
from epiecon.planner.config import Config, Start
from epiecon.planner.evaluation import HealthPolicy, ramped
from epiecon.planner.model import Planner
from epiecon.runs.config import validate
from epiecon.runs.config_files import read_config
from epiecon.runs.errors import InputError

if TYPE_CHECKING:
    from epiecon.hjb.solution import Solution
    from epiecon.hjb.value import ValueFunction
    from epiecon.planner.neural import NeuralPlanner

LAISSEZ_FAIRE = "laissez-faire"

ModelSource: TypeAlias = Planner | str | Path
"""Parameters, or a config by its shipped name or its file."""
SolutionSource: TypeAlias = "Solution | str | Path"
PolicySource: TypeAlias = "HealthPolicy | SolutionSource"


def model_of(source: ModelSource) -> Planner:
    return source if isinstance(source, Planner) else read_config(source).validated(Config).model


def start_of(given: Mapping[str, Any] | None, model: Planner) -> tuple[float, float, float]:
    return validate(Start, given or {}).levels(model)


def network_of(source: SolutionSource) -> tuple["NeuralPlanner", "ValueFunction"]:
    from epiecon.hjb.solution import Solution, parts
    from epiecon.planner.neural import NeuralPlanner

    solution = source if isinstance(source, Solution) else epiecon.load(source)
    subject, value = parts(solution)
    if not isinstance(subject, NeuralPlanner):
        raise InputError(f"This needs a planner's checkpoint, not one of '{solution.config.kind}'.")
    if not solution.verified:
        raise InputError("This needs a verified checkpoint. Train it until its checks pass.")
    return subject, value


def policy_of(source: PolicySource) -> HealthPolicy:
    """Outside its domain a network is not to be trusted, so it acts as at the nearest edge."""
    if callable(source):
        return np.vectorize(partial(ramped, source), otypes=[float])
    if source == LAISSEZ_FAIRE:
        return lambda k, s, i: 0.0

    from epiecon.planner.policy import answers, encode

    subject, value = network_of(source)
    domain = subject.config.domain
    capital = subject.problem.steady_k(subject.parameters[None]) * np.array(domain.k)

    def spending(k: Floats, s: Floats, i: Floats) -> Floats:
        i = i.clip(*domain.i)
        x = encode(k.clip(*capital), s.clip(domain.min_s, 1 - i), i, subject.parameters)
        return answers(value, x)[:, 2]

    return spending
