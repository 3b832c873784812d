"""`epiecon train` for a declared model, and what its checkpoints answer."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from epiecon.api.declared import figures, tables
from epiecon.api.declared.config import Config
from epiecon.hjb.declared.problem import DeclaredProblem, DeclaredValue
from epiecon.hjb.declared.residuals import JumpSystem
from epiecon.hjb.declared.starting import make_ready
from epiecon.hjb.network import Perceptron
from epiecon.hjb.quadratic import QuadraticPerceptron
from epiecon.hjb.subject import MONITOR, VERIFY, WEIGHTS, Simulation, Subject
from epiecon.model.declaration import Model, default_parameters, parameters_of
from epiecon.model.equations import Equations
from epiecon.model.loading import described, import_class
from epiecon.model.queries import encode, first_state
from epiecon.model.space import TIME
from epiecon.runs.checks import Check
from epiecon.runs.errors import InputError
from epiecon.runs.refusal import Where
from epiecon.runs.result import Result
from epiecon.verify.examination import Budget, Examination, answers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Config", "build", "reopen"]

MONITORED = Budget(starts=48, paths=500, steps=80, final=False)
VERIFIED = Budget(starts=64, paths=1400, steps=200)
NO_SADDLE_PATH = (
    "No saddle path was compared, because no steady state was found, a state is discrete or a "
    "limit binds. If there is a steady state, give the model a steady_state guess."
)


class Declared(Subject):
    config: Config
    problem: DeclaredProblem

    def __init__(self, config: Config, model: type[Model]) -> None:
        instance = model(**config.model)
        self.problem = DeclaredProblem(Equations(instance))
        self.equations, self.space = self.problem.equations, self.problem.space
        network = config.network.suited_to(len(self.space.moving))
        self.config = config.replace(model=parameters_of(instance), network=network)
        self.columns, self.states = dict.fromkeys(self.space.columns, "number"), self.space.size
        self.answers = ["value", *self.equations.choices.columns]
        self.first = first_state(self.equations, config.start, complete=False)
        if self.problem.jumping:
            self.system = JumpSystem

    def new_value(self) -> DeclaredValue:
        network = self.config.network
        if not self.config.training.gauss_newton:
            network = network.replace(start_width=None)
        kind = QuadraticPerceptron if network.quadratic else Perceptron
        return DeclaredValue(self.problem, self.states, network, self.rng(WEIGHTS), kind)

    def prepare(self, value: Any) -> None:
        make_ready(value, self.config.baseline == "fitted", self.rng(WEIGHTS, 1), self.deadline)

    def domain(self) -> dict[str, list[float]]:
        ends = torch.column_stack([self.space.low, self.space.high]).tolist()
        return {
            name: self.space.levels[column].tolist()
            if column in self.space.levels
            else ends[column]
            for column, name in enumerate(self.columns)
        }

    def monitor(self, value: Any) -> Sequence[Check]:
        examination = Examination(value, self.config.tolerance, self.rng(MONITOR), self.deadline)
        return [examination.residual(), *examination.simulated(MONITORED)[0]]

    def verify(self, value: Any) -> Result:
        examination = Examination(value, self.config.tolerance, self.rng(VERIFY), self.deadline)
        simulated, step = examination.simulated(VERIFIED)
        checks = [examination.residual(), *simulated]
        found = {"checked_states": tables.improvement(value, step)} if step else {}
        results = {"start": tables.at(value, self.first).iloc[0].to_dict()}
        notes, followed = [f"Training started from {self.problem.origin}."], None
        inside = bool(self.space.contains(self.first))
        if not inside:
            notes.append("The reported path starts outside the domain, and is unchecked.")
        if examination.deterministic:
            x = torch.cat([self.first[: int(inside)], examination.starts(self.config.check_paths)])
            followed = examination.follow(x)
            more, known = examination.path_checks(x, followed)
            checks += more + examination.steady_state_checks()
            found["checked_paths"] = tables.at(value, x).assign(**known)
            notes += [] if "saddle_value" in known else [NO_SADDLE_PATH]
            followed = followed if inside else examination.follow(self.first)
        if steady := examination.steady:
            row = torch.column_stack([steady.x, torch.tensor(steady.point[-1:]), steady.u])[0]
            names = [*self.columns, *self.answers]
            results["steady_state"] = dict(zip(names, row.tolist(), strict=True))
        length = self._length(self.first, None)
        found["path"] = tables.path(value, self.first, length, followed, self.rng(VERIFY, 1))
        title = "The optimal path" if followed else "One simulated path"
        states = [name for name in self.columns if name != TIME]
        shown = states[: figures.MAX_SHOWN + 1] + self.answers[1 : figures.MAX_SHOWN + 1]
        drawn = {
            "policies": partial(figures.policies, tables.slices(value, self.first), self.answers),
            "path": partial(figures.path, found["path"], shown, title),
        }
        name = f"{self.equations.name}: neural value function"
        return Result(name, checks, results, found, drawn, notes)

    def images(self, value: Any) -> Mapping[str, "Figure"]:
        return {"policies": figures.policies(tables.slices(value, self.first), self.answers)}

    def predict(self, value: Any, states: pd.DataFrame, where: Where) -> pd.DataFrame:
        x = encode(self.equations, states, where)
        found = pd.DataFrame(answers(value, x).numpy(), columns=self.answers)
        return found.assign(in_domain=self.space.contains(x).numpy())

    def simulate(self, value: Any, start: Mapping[str, Any], horizon: float | None) -> Simulation:
        x = first_state(self.equations, start, complete=True) if start else self.first
        examination = Examination(value, self.config.tolerance, self.rng(VERIFY))
        checks, length = examination.simulated(VERIFIED, x)[0], self._length(x, horizon)
        followed = None
        if examination.deterministic and length > 0:
            followed = examination.follow(x, horizon or 0.0)
            checks += examination.path_checks(x, followed)[0]
        path = tables.path(value, x, length, followed, self.rng(VERIFY, 1))
        if length > 0 and (horizon or not followed):
            missing = 1 - np.ptp(path[TIME]) / length
            meaning = "The share of the horizon that the path did not reach."
            checks.append(Check("path_cut_short", abs(missing), 1e-9, meaning, "Shorten it."))
        return Simulation(path, checks)

    def _length(self, x: Tensor, horizon: float | None) -> float:
        """By default a path runs to the last date, or for 2/ρ."""
        if self.space.horizon:
            return min(horizon or np.inf, self.space.horizon - float(x[0, -1]))
        return horizon or 2 / float(self.problem.pace)


def build(config: Config, model: type[Model] | None = None) -> Declared:
    """Without `model` this runs the config's file, so the config must come from the user."""
    if model is None:
        if config.file is None:
            raise InputError(f"The key 'file' must name the Python file of {config.class_name}.")
        model = import_class(config.file, config.class_name)
    return Declared(config, model)


def reopen(config: Config, model: Any) -> Declared:
    """For a checkpoint's config, whose `file` is only ever shown and never opened."""
    if model is None:
        was = f" It was trained from {config.file}." if config.file else ""
        raise InputError(
            f"This checkpoint is of your own model {config.class_name}, and a checkpoint holds no "
            f"code. Name the class: --model FILE.py:{config.class_name} on the command line, or "
            f"epiecon.load(path, model={config.class_name}) in Python.{was}"
        )
    declared, keys = described(model)
    wrong = f"{declared.__name__} is not the model that was trained, {config.class_name}:"
    known = default_parameters(declared)
    for name, trained in config.model.items():
        if name not in known:
            raise InputError(f"{wrong} it has no parameter '{name}'.")
        if (given := keys.get("model", config.model)[name]) != trained:
            raise InputError(f"{wrong} '{name}' was {trained!r:.60}, and not {given!r:.60}.")
    named = config.replace(file=keys["file"], class_name=keys["class_name"])
    return Declared(named.replace(model=keys.get("model", config.model)), declared)
