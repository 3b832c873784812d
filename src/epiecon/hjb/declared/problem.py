"""A declared model as a problem for the neural solver, with scales that it finds for itself."""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from epiecon.classical.pontryagin import Pontryagin
from epiecon.hjb.declared import walking
from epiecon.hjb.declared.baseline import CONSTANT, EXPANSION, Shape, choose_shape, outlook_of
from epiecon.hjb.declared.residuals import Equation, Limits, PolicyEvaluation
from epiecon.hjb.problem import Condition, Jet, Problem
from epiecon.hjb.value import ValueFunction
from epiecon.model.equations import Equations
from epiecon.model.hamiltonian import Hamiltonian, Outlook
from epiecon.model.probing import Probe, fingerprint
from epiecon.runs.errors import InputError

SAMPLED_PATHS, SAMPLED_STEPS = 256, 100
ON_PATHS = 0.5
"""The share of training points that lie along paths; the rest fill the domain."""
POINTS_ON_LIMIT = 64


class DeclaredProblem(Problem):
    worth: Tensor
    """How much the value changes over the domain."""
    pace: Tensor
    """The rate at which a residual turns into an error of the value."""

    def __init__(self, equations: Equations) -> None:
        super().__init__()
        self.equations, self.space, self.probe = equations, equations.space, Probe(equations)
        self.stochastic, self.jumping = equations.has("diffusion"), equations.has("jumps")
        self.choice = Hamiltonian(equations, self.probe.x)
        self.probe.require_sound(self.choice)
        self.marks, self.pontryagin = fingerprint(self.choice), Pontryagin(self.choice)
        self.origin, self.shape = "", Shape.flat(self.pontryagin.centre[0])
        self.register_buffer("worth", torch.ones((), dtype=torch.float64))
        self.register_buffer("pace", torch.ones((), dtype=torch.float64))
        self.near_walls = [
            (column, level, inward)
            for column, level, inward in self.space.walls
            if level in (self.space.low[column], self.space.high[column])
        ]

    def calibrate(self, fitted: bool) -> None:
        """Choose the baseline, and measure the sizes of value, residual and controls."""
        equations, choice, x = self.equations, self.choice, self.probe.x
        if self.space.horizon:
            self.origin = "the terminal pay-off"
        elif equations.has("value_guess"):
            self.origin = "the model's value_guess"
        else:
            self.origin, self.shape = choose_shape(self.pontryagin, x, fitted)
        outlook = outlook_of(lambda x: self.baseline(x)[:, 0], x, choice)
        u = choice.unconstrained(x, outlook)
        self.probe.require_optimum(choice, outlook, u)
        choice.learn_sizes(u)
        rate = equations.discount(x).abs() + 1 / (self.space.horizon or np.inf)
        speed = (equations.drift(x, u) / self.space.stretch(x))[:, self.space.moving].abs()
        slopes = (outlook.gradient * self.space.stretch(x)).norm(dim=1)
        missed = choice(x, u, outlook).abs() / (rate + speed.sum(1) / self.space.size)
        worth = ((slopes + missed) / self.shape.growth(x)).nanmean()
        self.worth, self.pace = torch.where(worth > 0, worth, 1), rate.mean()

    def get_extra_state(self) -> dict[str, Any]:
        columns = self.space.columns + self.equations.choices.columns
        found = {"origin": self.origin, "shape": self.shape.parts()}
        return found | {"columns": columns, "marks": self.marks}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        """A checkpoint opens only with the equations that it was trained on."""
        differing = [
            name
            for name in state["marks"] | self.marks
            if not _alike(state["marks"].get(name), self.marks.get(name))
        ]
        if state["columns"] != self.get_extra_state()["columns"]:
            differing = [f"variables, which were {', '.join(state['columns'])}"]
        if differing:
            raise InputError(
                f"{self.equations.name} is not the model that was trained: it differs in its "
                f"{differing[0]}. Name the class as it was then, or train this one afresh."
            )
        self.origin, self.shape = state["origin"], Shape(**state["shape"])

    def controls(self, x: Tensor, jet: Jet) -> Tensor:
        return self.choice.best(x, Outlook(*jet[:3]))

    def payoff(self, x: Tensor, u: Tensor) -> Tensor:
        return self.equations.payoff(x, u)

    def drift(self, x: Tensor, u: Tensor) -> Tensor:
        return self.equations.drift(x, u)

    def discount(self, x: Tensor) -> Tensor:
        return self.equations.discount(x)

    def features(self, x: Tensor) -> Tensor:
        space, z = self.space, self.space.coordinates(x)
        parts = [z[:, space.moving] if len(space.moving) < space.size else z]
        # A state that spans decades, such as the infected share, matters in level too.
        if (wide := space.logged & (space.half > 1.5)).any():
            parts.append(((x - space.low) / (space.high - space.low))[:, wide].asinh())
        for column, levels in space.levels.items():
            parts.append((x[:, column, None] == levels[1:]).to(x.dtype))
        # Next to a limit that binds, the value bends like this.
        for column, level, inward in self.near_walls:
            gap = inward * (x[:, column, None] - level) / (space.high - space.low)[column]
            parts.append((gap.abs() + 1e-14) ** 1.5)
        if space.horizon:
            parts += [z[:, -1:], torch.log(1.1 - z[:, -1:])]
        return torch.cat(parts, 1)

    def baseline(self, x: Tensor) -> Tensor:
        if self.space.horizon:
            at_the_end = torch.cat([x[:, :-1], x.new_full((len(x), 1), self.space.horizon)], 1)
            return self.equations.terminal(at_the_end)[:, None]
        guessed = self.equations.has("value_guess")
        return (self.equations.value_guess(x) if guessed else self.shape(x))[:, None]

    def amplitude(self, x: Tensor) -> Tensor:
        size = self.worth * self.shape.growth(x)
        if self.space.horizon:
            return -size * torch.expm1(self.pace * (x[:, -1] - self.space.horizon))
        return size

    def residual_scale(self, x: Tensor) -> Tensor:
        return self.pace * self.worth * self.shape.growth(x)

    def importance(self, x: Tensor) -> Tensor:
        """An error outside the domain reaches it discounted."""
        beyond = (self.space.coordinates(x).abs() - 1).relu()
        return 1 / (1 + beyond.square().sum(1))

    def conditions(self, states: Tensor, step: int, penalised: bool) -> list[Condition]:
        distant = penalised and self.origin == CONSTANT
        found = [Condition(states, (PolicyEvaluation if distant else Equation)(self))]
        if self.near_walls:
            on_walls = states[: POINTS_ON_LIMIT * len(self.near_walls)].clone()
            for number, (column, level, _) in enumerate(self.near_walls):
                on_walls[number :: len(self.near_walls), column] = level
            on_walls = on_walls[self.equations.feasible(on_walls)]
            found += [Condition(on_walls, Limits(self), 0.3)] if len(on_walls) else []
        if penalised and self.origin == EXPANSION:
            # The equation has other solutions, which never come to rest. This picks the branch.
            centre = self.shape.centre[None]
            found += [Condition(centre, partial(self._from_saddle, c)) for c in self.space.moving]
        return found

    def _from_saddle(self, column: int, x: Tensor, jet: Jet) -> Tensor:
        gap = (jet.gradient - self.shape.slope / self.shape.span) * self.space.stretch(x)
        return 3 * gap[:, column] / self.worth

    def sample(self, count: int, rng: np.random.Generator, value: ValueFunction) -> Tensor:
        """States of the domain, and of the paths that the current policy takes from there."""
        assert isinstance(value, DeclaredValue)
        starts = self.equations.draw(SAMPLED_PATHS, rng, edges=self.edges())
        visited = walking.visits(value, starts, SAMPLED_STEPS, int(ON_PATHS * count), rng)
        x = torch.cat([self.equations.draw(count - len(visited), rng, self.edges() / 2), visited])
        return x[rng.permutation(count)]

    def edges(self) -> float:
        """The share of a coordinate's draws to put on its faces, so that most points touch few."""
        return min(0.3, 1 / self.space.size)


class DeclaredValue(ValueFunction):
    """It also knows the value where a jump leads."""

    problem: DeclaredProblem

    def outlook(self, x: Tensor, curvature: bool = True) -> Outlook:
        return Outlook(*self.jet(x, curvature)[:3], self.after if self.problem.jumping else None)

    def after(self, ends: Tensor, layers: list[Tensor] | None = None) -> Tensor:
        """With other weights if `layers` gives some."""
        problem, x = self.problem, self.landed(ends)
        layers = layers or [layer.detach() for layer in self.network.layers()]
        learnt = self.network(self.inputs(x)[:, 0], layers)[:, 0]
        return (problem.baseline(x)[:, 0] + problem.amplitude(x) * learnt).view(ends.shape[:2])

    def landed(self, ends: Tensor) -> Tensor:
        x = ends.flatten(0, 1)
        return self.problem.space.settled(x) if self.problem.space.levels else x

    def controls(self, x: Tensor) -> Tensor:
        choice = self.problem.choice
        return choice.best(x, self.outlook(x, choice.steers_risk))

    @torch.no_grad()
    def residual(self, x: Tensor) -> Tensor:
        outlook, choice = self.outlook(x), self.problem.choice
        return (
            choice(x, choice.best(x, outlook), outlook) / self.problem.residual_scale(x)
        ).asinh()


def _alike(one: Tensor | None, other: Tensor | None) -> bool:
    if one is None or other is None or one.shape != other.shape:
        return False
    size = float(one.abs().nan_to_num(0, 0, 0).median())
    return one.allclose(other, 1e-9, 1e-9 * size, equal_nan=True)
