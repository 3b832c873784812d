"""A declared model whose paths come to rest. Saddle paths check its network, or finish for it."""

from collections.abc import Callable, Sequence
from typing import Any

from epiecon.classical.grid import GridSolution
from epiecon.hjb.declared.resting import RestingProblem, comes_to_rest
from epiecon.hjb.declared.value import DeclaredValue
from epiecon.hjb.settings import NeuralConfig
from epiecon.hjb.subject import MONITOR, WEIGHTS, Ending
from epiecon.hjb.wide_system import WideSystem
from epiecon.model.declaration import Model
from epiecon.model.equations import Equations
from epiecon.runs.checks import Check
from epiecon.runs.result import Result
from epiecon.verify.declared.by_saddle import ByRiskySaddles, BySaddles
from epiecon.verify.declared.checked_by_saddles import CheckedBySaddles
from epiecon.verify.declared.subject import Declared, Task

FIRST_LOOK, FAR, CALM_ROUNDS, RISKY_ROUNDS = 6, 10.0, 20, 10
"""A network that values many units gains by fits and starts, so its pace tells little. It hands
over if it is this far from its tolerances at a first look, or else after so many rounds."""


def subject_for(
    config: NeuralConfig, model: Model, task: Task, problem: type[RestingProblem] = RestingProblem
) -> Declared:
    equations = Equations(model, task.family)
    if comes_to_rest(equations, task.search):
        return AtRest(config, equations, task, problem)
    return Declared(config, equations, task)


class AtRest(Declared):
    problem: RestingProblem
    undoes = False

    def __init__(
        self, config: NeuralConfig, equations: Equations, task: Task, problem: type[RestingProblem]
    ) -> None:
        self._problem_type = problem
        super().__init__(config, equations, task)
        self.checked = CheckedBySaddles(self.problem, self.ground, task.paths, task.search)
        if self._has_units:
            self.system = WideSystem

    def monitor(self, value: Any) -> Sequence[Check]:
        return self.checked.of(value).monitor(self.rng(MONITOR))

    def checking_seconds(self, monitor_seconds: float) -> float:
        return super().checking_seconds(monitor_seconds / 2)

    def hands_over(self, scores: Sequence[float], target: float) -> bool:
        if self.system is not WideSystem or self.task.finish != "auto" or not scores:
            return super().hands_over(scores, target)
        most = RISKY_ROUNDS if self.problem.stochastic else CALM_ROUNDS
        return len(scores) >= (FIRST_LOOK if min(scores) > FAR else most)

    def settle(self, value: Any, ending: Ending) -> Result:
        self.finish, finishes = None, self._can_finish() and not ending.suspended
        if not finishes or (ending.reached and not self._must_finish()):
            found = self._examine(self._network(value))
            failed = [check.name for check in found.checks if not check.passed]
            # A plan that ends at no known steady state is better, and takes over.
            outdone = failed == ["better_policy"] and self._can_finish()
            if outdone and self.ground.survey(self.rng(WEIGHTS, 2)):
                self.futile = True
                return self.by_paths([])
            if not (failed and finishes and ending.final(self)):
                return self._report(self._network(value), found)
        self.futile, self.finish = True, self.by_saddles(value)
        return self.verify(value)

    def verify(self, value: Any) -> Result:
        return self._verdict(self.finish or self._network(value))

    def by_saddles(self, rival: DeclaredValue | None = None) -> BySaddles:
        kind = ByRiskySaddles if self.problem.stochastic else BySaddles
        method = kind(self.problem, self.ground, self.task.paths, self.task.search)
        method.rival = rival
        return method

    def state(self, final: bool) -> dict[str, Any]:
        finished = final and isinstance(self.finish, BySaddles)
        saddles = {"network": bool(self.finish.rival)} if finished else None
        return super().state(final) | {"saddles": saddles}

    def restore(self, state: dict[str, Any], value: Any) -> None:
        super().restore(state, value)
        if state.get("saddles"):
            self.finish = self.by_saddles(value if state["saddles"]["network"] else None)

    def _new_problem(self) -> RestingProblem:
        return self._problem_type(self.equations, self.tolerance, self.config)

    def _anchor(self) -> Callable[[], GridSolution | None]:
        """The steady state is anchor enough."""
        self.checked.require_alive(self.first)
        if self.problem.stochastic:  # Without this path, no training could be verified.
            self.checked.saddle_path(self.first[0], 1e-3)
        return lambda: None

    def _network(self, value: DeclaredValue) -> CheckedBySaddles:
        return self.checked.of(value)

    def _can_finish(self) -> bool:
        return self.task.finish != "never"
