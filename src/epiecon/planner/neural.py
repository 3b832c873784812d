"""`epiecon train` for the planner, and what its checkpoints answer."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiecon.hjb.subject import MONITOR, VERIFY, Simulation, Subject
from epiecon.hjb.value import ValueFunction
from epiecon.numerics.arrays import Floats
from epiecon.planner import figures, policy
from epiecon.planner.anchor import member
from epiecon.planner.config import Config
from epiecon.planner.model import STATE_RULE, possible
from epiecon.planner.paths import dates, headline, shown_quarters
from epiecon.planner.problem import PlannerProblem, ThesisProblem
from epiecon.planner.run import long_run, several_long_runs
from epiecon.planner.saddle_path import saddle_path, steady_state
from epiecon.planner.steady_state import steady_state_table
from epiecon.planner.verification import Examination, Reference, answer_checks, utility_check
from epiecon.runs.checks import Check
from epiecon.runs.errors import ConvergenceError, InputError, suggest
from epiecon.runs.refusal import Where, refuse
from epiecon.runs.result import Result
from epiecon.tables import read_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Config", "build"]

SIMULATED_STATES = 16


class NeuralPlanner(Subject):
    config: Config
    problem: PlannerProblem

    def __init__(self, config: Config) -> None:
        self.config, self.family = config, list(config.family)
        self.problem = (ThesisProblem if config.formulation == "thesis" else PlannerProblem)(config)
        self.columns = dict.fromkeys(["k", "s", "i", *self.family], "number")
        self.states = len(self.columns)
        # Reports show one member of a family: the config's own model, brought into its ranges.
        self.parameters = np.array(
            [np.clip(getattr(config.model, name), *ends) for name, ends in config.family.items()]
        )
        self.model = member(config.model, self.family, self.parameters)

    def domain(self) -> dict[str, list[float]]:
        domain, steady_k = self.config.domain, self.problem.anchor.exact[:, 0]
        k = [domain.k[0] * float(steady_k.min()), domain.k[1] * float(steady_k.max())]
        ranges = {name: list(ends) for name, ends in self.config.family.items()}
        return {"k": k, "s": [domain.min_s, 1.0], "i": list(domain.i), **ranges}

    def monitor(self, value: ValueFunction) -> Sequence[Check]:
        return self._monitored.checks(value, skip_missing=True)

    def verify(self, value: ValueFunction) -> Result:
        config, model, steady = self.config, self.model, steady_state(self.model)
        examination = Examination(config, self.problem, config.check_paths, self.rng(VERIFY))
        start = config.start.levels(model)
        if start[2] == 0:
            raise InputError("'start.i' must be positive for a network. `epiecon solve` takes 0.")
        x = np.vstack(
            [policy.encode(*start, self.parameters), examination.reference.x[:SIMULATED_STATES]]
        )
        models = [model, *examination.reference.models[:SIMULATED_STATES]]
        paths, realised = policy.simulated(value, x, models, shown_quarters(self.model))
        earned = utility_check(realised, policy.answers(value, x), models, config.tolerance.value)
        path, notes = (
            policy.tabulate(value, paths, shown_quarters(self.model)),
            several_long_runs(model),
        )
        shown = {"network": path}
        try:
            shown["saddle path"] = saddle_path(model, *start).table(dates(shown_quarters(model)))
        except ConvergenceError as error:
            notes.append(str(error))
        if not self.problem.contains(x[:1])[0]:
            notes.append("The reported path starts outside the domain: only its value is checked.")
        slices = {"": self.slice(value)}
        return Result(
            "Planner: neural value function",
            [*examination.checks(value), earned],
            long_run(model, steady) | headline(path) | {"realised_utility": realised[0]},
            tables={
                "steady_states": steady_state_table(model),
                "checked_states": examination.table(value, self.family),
                "path": path,
            },
            figures={
                "policies": partial(figures.surfaces, slices),
                "paths": partial(figures.paths, shown),
                "phase_diagram": partial(figures.phase_diagrams, slices, {"": shown}),
            },
            notes=notes,
        )

    def images(self, value: ValueFunction) -> Mapping[str, "Figure"]:
        return {"policies": figures.surfaces({"": self.slice(value)})}

    def slice(self, value: ValueFunction) -> figures.Slice:
        """The answers over the domain's s and i, at steady-state capital."""
        steady, domain = steady_state(self.model), self.config.domain
        i = np.unique([np.geomspace(*domain.i, 20), np.linspace(*domain.i, 20)])[:, None]
        s = domain.min_s + np.linspace(0, 1, 40) * (1 - i - domain.min_s)
        found = policy.answers(value, policy.encode(steady.k, s, i, self.parameters))
        return figures.Slice(self.model, steady, s, i + 0 * s, *found.T.reshape(3, *s.shape))

    def predict(self, value: ValueFunction, states: pd.DataFrame, where: Where) -> pd.DataFrame:
        x = self._encode(states, where)
        found = pd.DataFrame(policy.answers(value, x), columns=["value", "c", "h"])
        return found.assign(h=found.h.where(states.i > 0, 0.0), in_domain=self.problem.contains(x))

    def simulate(
        self, value: ValueFunction, start: Mapping[str, Any], horizon: float | None
    ) -> Simulation:
        x, quarters = self.start(start), horizon or shown_quarters(self.model)
        models, tolerance = [member(self.model, self.family, x[0, 3:])], self.config.tolerance
        paths, realised = policy.simulated(value, x, models, quarters)
        found = policy.answers(value, x)
        errors = Reference(x, models).errors(found)[0]
        checks = answer_checks(errors, tolerance, "at the start, against the saddle path")
        checks.append(utility_check(realised, found, models, tolerance.value))
        return Simulation(policy.tabulate(value, paths, quarters), checks)

    def start(self, given: Mapping[str, Any]) -> Floats:
        """One state. Without any, the config's; a family's parameters default to the config's."""
        for name in (name for name in given if name not in self.columns):
            raise InputError(f"The model has no state '{name}'. {suggest(name, self.columns)}")
        first = dict(zip("ksi", self.config.start.levels(self.model), strict=True))
        row = dict(zip(self.family, self.parameters, strict=True)) | dict(given or first)
        for name in (name for name in first if name not in row):
            raise InputError(f"The first state lacks '{name}'. Give k, s and i.")
        states = read_table(pd.DataFrame([row]), self.columns).frame
        x = self._encode(states, lambda _: "The first state")
        if states.i[0] == 0:
            raise InputError(
                "A network needs i > 0. For i = 0, use `epiecon solve` with start.i=0."
            )
        return x

    def _encode(self, states: pd.DataFrame, where: Where) -> Floats:
        k, s, i = (states[name].to_numpy(float) for name in "ksi")
        refuse(~possible(k, s, i), states, "ksi", STATE_RULE, where)
        for name in self.family:
            for row in (states[name].argmin(), states[name].argmax()):
                try:
                    self.model.replace(**{name: float(states[name].iloc[row])})
                except InputError as error:
                    raise InputError(f"{where(row)}: {error}") from None
        return policy.encode(k, s, i, states[self.family].to_numpy(float))

    @cached_property
    def _monitored(self) -> Examination:
        paths = max(self.config.check_paths // 2, 2)
        return Examination(self.config, self.problem, paths, self.rng(MONITOR))


build = NeuralPlanner
