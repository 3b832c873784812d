"""`epiecon train` for the regions, and what its checkpoints answer."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiecon.hjb.subject import MONITOR, VERIFY, Simulation, Subject
from epiecon.hjb.value import ValueFunction
from epiecon.hjb.wide_system import WideSystem
from epiecon.numerics.arrays import Floats
from epiecon.planner.model import STATE_RULE, possible
from epiecon.planner.paths import shown_quarters
from epiecon.planner.regions import figures, policy, run, verification
from epiecon.planner.regions.config import Config
from epiecon.planner.regions.domain import Levels, contains
from epiecon.planner.regions.long_run import long_run
from epiecon.planner.regions.problem import RegionsProblem
from epiecon.planner.regions.saddle_path import SaddlePath, saddle_path
from epiecon.planner.regions.tables import answer_names, regional, state_names
from epiecon.planner.regions.verification import Reference
from epiecon.runs.checks import Check
from epiecon.runs.errors import InputError, suggest
from epiecon.runs.refusal import Where, refuse
from epiecon.runs.result import Result
from epiecon.tables import read_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Config", "build"]

SEARCHED_PER_PATH = 32
"""States that the lookahead searches, for each saddle path that verifies a run."""
SIMULATED_STATES = 8


class NeuralRegions(Subject):
    config: Config
    problem: RegionsProblem
    system = WideSystem

    def __init__(self, config: Config) -> None:
        self.config, self.problem = config, RegionsProblem(config)
        self.economy, self.regions = self.problem.arrays, config.model.regions
        self.columns = dict.fromkeys(state_names(self.regions), "number")
        self.states, self.quarters = len(self.columns), shown_quarters(config.model)
        self.first_state = run.first_state(self.economy, *config.start.levels(config.model))

    def domain(self) -> dict[str, list[float]]:
        domain = self.config.domain
        k = [end * self.problem.steady.k for end in domain.k]
        ranges = [k, *[[domain.min_s, 1.0]] * self.regions, *[list(domain.i)] * self.regions]
        return dict(zip(self.columns, ranges, strict=True))

    def monitor(self, value: ValueFunction) -> Sequence[Check]:
        self.problem.targets = None  # their round is over, and they would fill the checkpoints
        count, tolerance = SEARCHED_PER_PATH * self.config.check_paths, self.config.tolerance
        ahead = self.problem.search(value, count, self.rng(MONITOR, 1))
        return [
            *self._monitored.checks(value, tolerance, skip_missing=True),
            *verification.search_checks(value, ahead, tolerance),
        ]

    def verify(self, value: ValueFunction) -> Result:
        config, economy, rng = self.config, self.economy, self.rng(VERIFY)
        count, tolerance = config.check_paths, config.tolerance
        ahead = self.problem.search(value, SEARCHED_PER_PATH * count, rng)
        worst = np.argsort(-ahead.error.max(1))[: count // 4]
        drawn = economy.encode(*self.problem.draw(count - len(worst), rng))
        reference = Reference(economy, np.vstack([drawn, ahead.x[worst]]))
        checks = reference.checks(value, tolerance)
        if config.model.balanced:
            equal = verification.equal_reference(self.problem, count // 4 + 1, rng)
            checks += equal.checks(value, tolerance)
            if self.regions > 1:
                checks.append(verification.symmetry_check(economy, equal.x[-2:], equal.exact[-2:]))

        rest, x = long_run(self._reported), np.vstack([self.first_state, drawn[:SIMULATED_STATES]])
        paths, realised = policy.simulated(value, economy, x, rest, self.quarters)
        found = policy.answers(value, x)
        earned = verification.utility_check(economy.model, realised, found, tolerance)
        path = policy.tabulate(value, economy, paths, self.quarters)
        results, regions = run.described(path, rest)
        outside = not self._contains(config.start.levels(config.model))[0]
        note = "The reported path starts outside the domain: only its value is checked."
        return Result(
            f"{self.regions} regions: neural value function",
            [*checks, *verification.search_checks(value, ahead, tolerance), earned, *rest.checks],
            results | {"realised_utility": realised[0]},
            tables={"regions": regions, "checked_states": reference.table(value), "path": path},
            figures={
                "paths": partial(figures.paths, self.regions, path, run.tabulated(self._reported)),
                "spending_errors": partial(
                    self._errors, policy.answers(value, reference.x), reference
                ),
            },
            notes=[note] * outside,
        )

    def images(self, value: ValueFunction) -> Mapping[str, "Figure"]:
        found = policy.answers(value, self._monitored.x)
        return {"spending_errors": self._errors(found, self._monitored)}

    def predict(self, value: ValueFunction, states: pd.DataFrame, where: Where) -> pd.DataFrame:
        levels = self._levels(states, where)
        found = policy.answers(value, self.economy.encode(*levels))
        found[:, 2:][levels[2] @ self.economy.mixing.T == 0] = 0  # nobody there can be infected
        table = pd.DataFrame(found, columns=answer_names(self.regions))
        return table.assign(in_domain=self._contains(levels))

    def simulate(
        self, value: ValueFunction, start: Mapping[str, Any], horizon: float | None
    ) -> Simulation:
        x, quarters = self._start(start) if start else self.first_state, horizon or self.quarters
        economy, tolerance = self.economy, self.config.tolerance
        paths, realised = policy.simulated(value, economy, x, long_run(self._reported), quarters)
        checks = [
            *Reference(economy, x).checks(value, tolerance),
            verification.utility_check(
                economy.model, realised, policy.answers(value, x), tolerance
            ),
        ]
        return Simulation(policy.tabulate(value, economy, paths, quarters), checks)

    def _start(self, given: Mapping[str, Any]) -> Floats:
        """A plain s or i stands for every region that is not named."""
        for name in (name for name in given if name not in (*self.columns, "s", "i")):
            raise InputError(f"The model has no state '{name}'. {suggest(name, self.columns)}")
        row = {name: given.get(name, given.get(name[0])) for name in self.columns}
        for name in (name for name, level in row.items() if level is None):
            raise InputError(
                f"The first state lacks '{name}'. Give k, and s and i for all the regions or "
                "for each, as in k=280,s=0.99,i=0.001,i1=0.01."
            )
        states = read_table(pd.DataFrame([row]), self.columns).frame
        return run.first_state(self.economy, *self._levels(states, lambda _: "The first state"))

    def _levels(self, states: pd.DataFrame, where: Where) -> Levels:
        k, names = states.k.to_numpy(float), [regional(name, self.regions) for name in "si"]
        s, i = (states[columns].to_numpy(float) for columns in names)
        for wrong, *own in zip(~possible(k, s.T, i.T), *names, strict=True):
            refuse(wrong, states, ["k", *own], STATE_RULE, where)
        return k, s, i

    def _contains(self, levels: Levels) -> np.ndarray:
        return contains(self.config.domain, self.problem.steady.k, *levels)

    def _errors(self, found: Floats, reference: Reference) -> "Figure":
        limit, floor = self.config.tolerance.h, self.config.model.contact_shift
        return figures.spending_errors(found[:, 2:], reference.exact[:, 2:], limit, floor)

    @cached_property
    def _reported(self) -> SaddlePath:
        return saddle_path(self.economy, self.first_state[0])

    @cached_property
    def _monitored(self) -> Reference:
        drawn = self.problem.draw(max(self.config.check_paths // 4, 2), self.rng(MONITOR))
        return Reference(self.economy, self.economy.encode(*drawn))


build = NeuralRegions
