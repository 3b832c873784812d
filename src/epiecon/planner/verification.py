"""The checks of a planner's network. The saddle paths behind them never enter its training."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from epiecon.hjb.value import ValueFunction
from epiecon.numerics.arrays import Floats
from epiecon.numerics.sobol import unit_cube
from epiecon.planner.anchor import member
from epiecon.planner.config import Config, Tolerance
from epiecon.planner.model import Planner
from epiecon.planner.policy import answers, encode, rest_point
from epiecon.planner.problem import PlannerProblem
from epiecon.planner.saddle_path import saddle_path, steady_state
from epiecon.runs.checks import Check
from epiecon.runs.errors import ConvergenceError

RESIDUAL_POINTS = 4096
MEMBERS_AT_REST = 4
TRAIN_LONGER = "Train for longer, raise network.width, or narrow the domain."


@dataclass(frozen=True)
class Reference:
    """Value, c and h by Pontryagin's conditions; NaN at a state where no path was found."""

    x: Floats
    models: list[Planner]

    @cached_property
    def exact(self) -> Floats:
        rows = np.full((len(self.x), 3), np.nan)
        for row, (k, s, log_i), model in zip(rows, self.x[:, :3], self.models, strict=True):
            try:
                path = saddle_path(model, k, s, np.exp(log_i))
            except ConvergenceError:
                continue
            row[:] = path.table().iloc[0][["value", "c", "h"]]
        return rows

    def errors(self, found: Floats) -> Floats:
        """Relative for value and c, absolute for h."""
        return errors(found, self.exact, self.models)


def errors(found: Floats, exact: Floats, models: list[Planner]) -> Floats:
    scales = [(m.value_scale(v, c), c, 1) for m, (v, c, _) in zip(models, exact, strict=True)]
    return np.abs(found - exact) / scales


def answer_checks(worst: Floats, tolerance: Tolerance, against: str) -> list[Check]:
    advice = TRAIN_LONGER
    if np.isnan(worst).any():
        advice = "At some state the network or the saddle path gave no number: narrow the domain."
    kinds = {"value": "relative", "c": "relative", "h": "absolute"}
    return [
        Check(
            name, error, getattr(tolerance, name), f"The {kind} error of {name} {against}.", advice
        )
        for (name, kind), error in zip(kinds.items(), worst, strict=True)
    ]


def utility_check(realised: Floats, found: Floats, models: list[Planner], limit: float) -> Check:
    return Check(
        "realised_utility",
        errors(found, np.column_stack([realised, found[:, 1:]]), models)[:, 0].max(),
        limit,
        "The predicted value against the utility earned by simulating the policy.",
        TRAIN_LONGER,
    )


class Examination:
    """A fixed draw of states from the domain, with many of them on its faces and corners."""

    def __init__(
        self, config: Config, problem: PlannerProblem, paths: int, rng: np.random.Generator
    ) -> None:
        size, self.tolerance = 3 + len(config.family), config.tolerance
        self.points = problem.place(unit_cube(RESIDUAL_POINTS, size, rng, edges=0.15))
        x = problem.place(unit_cube(paths, size, rng, edges=0.35))
        self.reference = Reference(x, [member(config.model, config.family, row[3:]) for row in x])
        self.resting = range(min(MEMBERS_AT_REST, paths) if config.family else 1)

    def checks(self, value: ValueFunction, skip_missing: bool = False) -> list[Check]:
        """`skip_missing` leaves out the states from which no saddle path was found."""
        reference = self.reference
        found = reference.errors(answers(value, reference.x))
        solved = np.isfinite(reference.exact).all(1)
        if skip_missing and solved.any():
            found = found[solved]
        against = f"against {len(found)} saddle paths, at worst"
        return [
            *answer_checks(found.max(0), self.tolerance, against),
            Check(
                "residual",
                float(value.residual(value.tensor(self.points)).abs().max()),
                self.tolerance.residual,
                f"The largest HJB residual at {RESIDUAL_POINTS} fresh states, as a share of c.",
                TRAIN_LONGER,
            ),
            *self._steady_state_checks(value),
        ]

    def table(self, value: ValueFunction, family: list[str]) -> pd.DataFrame:
        x, found = self.reference.x, answers(value, self.reference.x)
        table = pd.DataFrame(x, columns=["k", "s", "i", *family]).assign(i=np.exp(x[:, 2]))
        table[["value", "c", "h"]] = found
        table[["saddle_value", "saddle_c", "saddle_h"]] = self.reference.exact
        return table

    def _steady_state_checks(self, value: ValueFunction) -> list[Check]:
        distances, ratios = [], []
        limits = [self.tolerance.value, self.tolerance.c, self.tolerance.h]
        for row in self.resting:
            model, parameters = self.reference.models[row], self.reference.x[row, 3:]
            steady = steady_state(model)
            gap = rest_point(value, steady, parameters) - steady.levels
            distances.append(np.abs(gap / [steady.k, 1, 1]))
            found = answers(value, encode(steady.k, steady.s, steady.i or 1e-6, parameters))
            ratios.append(
                errors(found, np.array([[steady.value, steady.c, steady.h]]), [model]) / limits
            )
        return [
            Check(
                "steady_state",
                np.max(distances),
                self.tolerance.steady_state,
                "From where the policy comes to rest to Pontryagin's steady state (relative in k).",
                TRAIN_LONGER,
            ),
            Check(
                "steady_state_answers",
                np.max(ratios),
                1.0,
                "The errors of value, c and h at the steady state, in units of their tolerances.",
                TRAIN_LONGER,
            ),
        ]
