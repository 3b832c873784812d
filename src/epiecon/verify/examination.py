"""The checks of a declared model's network. None of them needs a known solution."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from epiecon.classical.pontryagin import SteadyState
from epiecon.hjb.declared.problem import DeclaredValue
from epiecon.model.tolerance import Tolerance
from epiecon.numerics.arrays import Floats
from epiecon.runs.checks import Check
from epiecon.verify.improvement import Improvement, Stencil
from epiecon.verify.trajectories import Trajectories

RESIDUAL_POINTS = 2048
TRAIN_LONGER = "Train for longer, raise network.width, or narrow the states' ranges."
NO_PATH = "Some path broke down. Check that the states' limits are declared, or train for longer."


@torch.no_grad()
def answers(value: DeclaredValue, x: Tensor) -> Tensor:
    """Columns of the value and each control. A control with no optimum is NaN."""
    choice = value.problem.choice
    outlook = value.outlook(x, choice.steers_risk)
    u = choice.best(x, outlook)
    return torch.column_stack([outlook.value, u.where(~choice.runaway(u), torch.nan)])


class Examination:
    """An error is relative to the answer, or to its spread over the domain if that is larger."""

    def __init__(
        self, value: DeclaredValue, tolerance: Tolerance, rng: np.random.Generator
    ) -> None:
        self.value, self.problem, self.tolerance, self.rng = value, value.problem, tolerance, rng
        problem, self.names = self.problem, self.problem.equations.choices.columns
        self.points = problem.equations.draw(RESIDUAL_POINTS, rng, problem.edges() / 2)
        found = answers(value, self.points).nan_to_num(0, 0, 0)
        fallback = torch.cat([problem.worth[None], problem.choice.unit])
        self.spread = torch.maximum(found.std(0), 1e-3 * fallback)
        self.deterministic = not (problem.stochastic or problem.jumping)

    def errors(self, found: Tensor, true: Tensor) -> Tensor:
        return (found - true).abs() / true.abs().maximum(self.spread[: true.shape[1]])

    def residual(self) -> Check:
        problem, x = self.problem, self.points
        with torch.no_grad():
            outlook = self.value.outlook(x)
            u = problem.choice.best(x, outlook)
            stretch, residual = problem.space.stretch(x), problem.choice(x, u, outlook)
            pace = problem.pace + (problem.drift(x, u) / stretch).abs().amax(1)
            size = (outlook.gradient * stretch).norm(dim=1).maximum(self.spread[0])
        return Check(
            "residual",
            (residual.abs() / pace / size).max(),
            max(self.tolerance.controls, self.tolerance.value),
            f"The largest HJB residual at {len(x):,} fresh states, beside the equation's terms.",
            TRAIN_LONGER,
        )

    def starts(self, count: int) -> Tensor:
        return self.problem.equations.draw(count, self.rng, self.problem.edges())

    def improvement(self, starts: int, paths: int, steps: int) -> Improvement:
        stencil = Stencil(self.value)
        count = min(starts, max(paths // (2 * len(stencil.offsets)), 8))
        return stencil.improve(self.starts(count), paths, steps, self.rng)

    def improvement_checks(self, step: Improvement) -> list[Check]:
        found = torch.column_stack([step.value, step.u])
        errors = self.errors(found, torch.column_stack([step.realised, step.better_u]))
        gain = step.gain.abs() / step.value.abs().maximum(self.spread[0])
        where = f"at worst of {len(found)} states"
        return [
            self._check(
                "realised_utility",
                errors[:, 0],
                f"The predicted value against the utility that the policy earns, {where}.",
            ),
            self._check(
                "policy_gain",
                gain,
                f"The value gained by one step of policy improvement, {where}.",
            ),
            self._check(
                "policy_change",
                errors[:, 1:],
                f"How far that step moves a control, {where}.",
                of_controls=True,
            ),
        ]

    @cached_property
    def steady(self) -> SteadyState | None:
        return self.problem.pontryagin.steady_state() if self.deterministic else None

    def follow(self, x: Tensor, at_least: float = 0.0) -> Trajectories:
        size = self.value(x)[:, 0].detach().abs().maximum(self.spread[0]).nan_to_num(1, 1, 1)
        return Trajectories(self.value, x, 0.01 * self.tolerance.value * size.numpy(), at_least)

    def path_checks(self, x: Tensor, paths: Trajectories) -> tuple[list[Check], dict[str, Floats]]:
        """For a deterministic model: the utility along accurate paths, and the saddle paths."""
        found, space = answers(self.value, x), self.problem.space
        known = {"utility": paths.utility}
        checks = [
            self._check(
                "path_utility",
                self.errors(found[:, :1], torch.from_numpy(paths.utility)[:, None]),
                f"The predicted value against the pay-off integrated along {len(x)} paths.",
            )
        ]
        # Pontryagin's conditions take another form along a limit, and need somewhere to end.
        rows = [row for row in range(len(x)) if self._is_interior(paths, row)]
        if not rows or space.levels or not (space.horizon or self.steady):
            return checks, known
        exact = torch.full_like(found, torch.nan)
        accuracy = min(self.tolerance.value, self.tolerance.controls) / 1000
        for row in rows if checks[0].value < 0.1 else ():
            exact[row] = torch.from_numpy(paths.saddle_start(row, self.steady, accuracy))
        errors, against = self.errors(found, exact)[rows], f"against {len(rows)} saddle paths"
        checks += [
            self._check("saddle_value", errors[:, 0], f"The value {against}."),
            self._check("saddle_controls", errors[:, 1:], f"The controls {against}.", True),
        ]
        names = [f"saddle_{name}" for name in ("value", *self.names)]
        known |= dict(zip(names, exact.numpy().T, strict=True))
        return checks, known

    def steady_state_checks(self) -> list[Check]:
        steady = self.steady
        if steady is None or not self.problem.space.contains(steady.x):
            return []
        exact = torch.column_stack([torch.tensor(steady.point[-1:]), steady.u])
        errors, where = (
            self.errors(answers(self.value, steady.x), exact),
            "at Pontryagin's steady state",
        )
        return [
            self._check("steady_value", errors[:, 0], f"The value {where}."),
            self._check("steady_controls", errors[:, 1:], f"The controls {where}.", True),
        ]

    def _is_interior(self, paths: Trajectories, row: int) -> bool:
        later = paths.paths.t[:, row] > 0
        x = paths.states(paths.paths.y[later, row])
        walls = self.problem.space.walls
        return len(x) > 0 and not any((x[:, column] == level).any() for column, level, _ in walls)

    def _check(self, name: str, errors: Tensor, meaning: str, of_controls: bool = False) -> Check:
        tolerance = self.tolerance.controls if of_controls else self.tolerance.value
        advice = NO_PATH if errors.isnan().any() else TRAIN_LONGER
        if of_controls and errors.isfinite().all():
            advice = f"It is worst for '{self.names[errors.amax(0).argmax()]}'. {advice}"
        return Check(name, float(errors.max()), tolerance, meaning, advice)
