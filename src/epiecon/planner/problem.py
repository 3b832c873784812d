"""The planner as a control problem for the neural solver.

The states are k, s and log i, followed by the parameters of a family.
"""

import numpy as np
import torch
from torch import Tensor

from epiecon.hjb.problem import Condition, Jet, Problem
from epiecon.hjb.sampling import along_paths
from epiecon.hjb.simulation import follow
from epiecon.hjb.value import ValueFunction
from epiecon.numerics.arrays import Floats
from epiecon.numerics.sobol import unit_cube
from epiecon.planner.anchor import Anchor, Scales
from epiecon.planner.config import Config
from epiecon.planner.model import Control, Planner, State, possible
from epiecon.planner.saddle_path import steady_state

SAMPLED_PATHS, MAX_STEPS = 192, 400
BY_DISTANCE, BY_TIME = 0.3, 0.3
"""The shares of training points that are spread along paths; the rest fill the domain."""
ANCHOR_WEIGHT = 0.1
WAVE = 20.0
"""The multiple of its steady level above which infection moves fast."""


def state_of(x: Tensor) -> State:
    return State(x[:, 0], x[:, 1], x[:, 2])


class PlannerProblem(Problem):
    def __init__(self, config: Config) -> None:
        super().__init__()
        self.model, self.family, self.domain = config.model, config.family, config.domain
        self.anchor = Anchor(config.model, config.family)
        self.endemic = bool((self.anchor.exact[:, 2] > 0).any())

    def model_at(self, x: Tensor) -> Planner:
        """The model, with a tensor in place of each parameter of the family."""
        if not self.family:
            return self.model
        return self.model.model_copy(update=dict(zip(self.family, x[:, 3:].T, strict=True)))

    def scales(self, x: Tensor) -> Scales:
        return self.anchor(x[:, 3:])

    def controls(self, x: Tensor, jet: Jet) -> Tensor:
        marginal, scales = state_of(jet.gradient), self.scales(x)
        # An untrained network can value capital below zero, where consumption has no optimum.
        marginal = marginal._replace(k=marginal.k.clamp_min(1e-6 * scales.of_log_k / scales.k))
        return torch.column_stack(self.model_at(x).best_controls(state_of(x), marginal))

    def payoff(self, x: Tensor, u: Tensor) -> Tensor:
        return self.model_at(x).payoff(state_of(x), Control(*u.T))

    def drift(self, x: Tensor, u: Tensor) -> Tensor:
        drift = self.model_at(x).drift(state_of(x), Control(*u.T))
        return torch.column_stack([*drift, torch.zeros_like(x[:, 3:])])

    def discount(self, x: Tensor) -> Tensor:
        return self.model_at(x).discount(state_of(x).i)

    def penalty(self, x: Tensor, jet: Jet) -> Tensor:
        """Capital has a positive value, and an infection a negative one."""
        state, marginal, scales = state_of(x), state_of(jet.gradient), self.scales(x)
        first_order = (-marginal.k * state.k / scales.of_log_k).relu()
        second_order = ((marginal.log_i - state.i * marginal.s) / scales.flow).relu()
        return first_order**2 + second_order**2

    def features(self, x: Tensor) -> Tensor:
        state = state_of(x)
        capital, rarity = torch.log(state.k / self.scales(x).k), torch.log(1 - state.log_i)
        # A disease that dies out leaves a value that is smooth in i, and blind to its logarithm.
        rarity = rarity * self.endemic
        disease = [state.s, torch.log(state.s + 0.05), rarity, state.i]
        return torch.column_stack([capital, *disease, x[:, 3:]])

    def baseline(self, x: Tensor) -> Tensor:
        """The steady state's expansion: second order in capital, first in the disease."""
        state, at = state_of(x), self.scales(x)
        gap = torch.log(state.k / at.k)
        capital = at.of_log_k * gap * (1 + at.curvature * gap / 2)
        # Far above a tiny steady share, the cost of infection grows as its logarithm.
        bend = WAVE * at.i.clamp_min(1e-12) if self.endemic else 1.0
        disease = at.of_s * (state.s - at.s) + at.of_i * bend * torch.log1p((state.i - at.i) / bend)
        return (at.value + capital + disease)[:, None]

    def amplitude(self, x: Tensor) -> Tensor:
        return self.scales(x).case_cost.expand(len(x))

    def residual_scale(self, x: Tensor) -> Tensor:
        return self.scales(x).flow

    def importance(self, x: Tensor) -> Tensor:
        """A wave is over in weeks, while an error in the lull after it adds up for years."""
        return 1 / (1 + state_of(x).i / (WAVE * self.scales(x).i).clamp_min(0.01))

    def boundary_conditions(self) -> list[Condition]:
        """The value at the steady state. An error in the residual alone reaches it times 1/ρ."""
        at = Scales(*self.anchor.exact.T)
        x = torch.column_stack([at.k, at.s, at.i.log().clamp_min(-50), self.anchor.members])
        return [Condition(x, self._anchor_error, ANCHOR_WEIGHT)]

    def _anchor_error(self, x: Tensor, jet: Jet) -> Tensor:
        member = (x[:, None, 3:] == self.anchor.members).all(2).int().argmax(1)
        at = Scales(*self.anchor.exact[member].T)
        return (jet.value - at.value) * self.discount(x) / at.flow

    def place(self, unit: Floats) -> Floats:
        """States of the domain from points of the unit cube. Rare infections get half of them."""
        ranges = self.anchor.ranges.cpu().double().numpy()
        parameters = ranges[:, 0] + unit[:, 3:] * np.diff(ranges).T
        (low_k, high_k), (low_i, high_i) = self.domain.k, self.domain.i
        levels = np.geomspace(low_i, high_i, 200)
        places = (np.linspace(0, 1, 200) + (levels - low_i) / (high_i - low_i)) / 2
        log_i = np.interp(unit[:, 2], places, np.log(levels))
        s = self.domain.min_s + unit[:, 1] * (1 - np.exp(log_i) - self.domain.min_s)
        k = self.steady_k(parameters) * low_k * (high_k / low_k) ** unit[:, 0]
        return np.column_stack([k, s, log_i, parameters])

    def steady_k(self, parameters: Floats) -> Floats:
        return self.anchor(self.anchor.ranges.new_tensor(parameters)).k.cpu().double().numpy()

    def contains(self, x: Floats) -> np.ndarray:
        """Whether each state lies in the domain, give or take rounding."""
        ends = np.array(
            [self.domain.k, (self.domain.min_s, 1), self.domain.i, *self.family.values()]
        )
        place = np.column_stack(
            [x[:, 0] / self.steady_k(x[:, 3:]), x[:, 1], np.exp(x[:, 2]), x[:, 3:]]
        )
        slack = 1e-6 * np.abs(ends)
        return ((place >= ends[:, 0] - slack[:, 0]) & (place <= ends[:, 1] + slack[:, 1])).all(1)

    def sample(self, count: int, rng: np.random.Generator, value: ValueFunction) -> Tensor:
        """States of the domain, and of the paths that the current policy takes from there."""
        size = 3 + len(self.family)
        starts = self.place(unit_cube(SAMPLED_PATHS, size, rng, edges=0.3))
        steady = steady_state(self.model)
        tolerance = np.array([1e-3 * steady.k, 1e-3, 1e-2, *[np.inf] * (size - 2)])
        outbreak, lifetime = 4 / steady.decay_rates[1], 4 / self.model.discount(0.0)
        paths = follow(value, starts, min(outbreak, lifetime), tolerance, max_steps=MAX_STEPS)
        if (
            outbreak < lifetime
            and steady.i > 0
            and (paths.y[-1, :, 2] < np.log(steady.i) - 3).any()
        ):
            # Spending for ever on a vanishing disease solves the equation wherever paths are
            # cut off, so these are followed until discounting makes them irrelevant.
            paths = follow(value, starts, lifetime, tolerance, max_steps=MAX_STEPS)
        s, log_i = paths.y[..., 1], paths.y[..., 2]
        shape = np.array([s, np.log(1 - log_i.clip(max=0)) / 2, 2 * np.exp(log_i)])
        distance = np.linalg.norm(np.diff(shape, axis=1), axis=0)
        time = np.diff(paths.t, axis=0) * np.exp(-paths.y[:-1, :, -1])
        weights = BY_DISTANCE * distance / distance.sum() + BY_TIME * time / time.sum()
        visited = along_paths(paths, weights, int(count * weights.sum()), rng)[:, :size]
        spread = self.place(unit_cube(count - len(visited), size, rng, edges=0.15))
        return value.tensor(np.concatenate([spread, visited]))


class ThesisProblem(PlannerProblem):
    """The thesis's set-up, for comparison: raw states and units, drawn around the steady state."""

    def features(self, x: Tensor) -> Tensor:
        state = state_of(x)
        return torch.column_stack([state.k, state.s, state.i, x[:, 3:]])

    def baseline(self, x: Tensor) -> Tensor:
        """Only a start at which consumption is finite; the network could represent it too."""
        at = self.scales(x)
        return (at.value + at.of_log_k * (state_of(x).k / at.k - 1))[:, None]

    def amplitude(self, x: Tensor) -> Tensor:
        return x.new_ones(len(x))

    residual_scale = importance = amplitude

    def penalty(self, x: Tensor, jet: Jet) -> Tensor:
        marginal = state_of(jet.gradient)
        return (-marginal.k).relu() ** 2 + (marginal.log_i / state_of(x).i - marginal.s).relu() ** 2

    def boundary_conditions(self) -> list[Condition]:
        return []

    def sample(self, count: int, rng: np.random.Generator, value: ValueFunction) -> Tensor:
        x = self.place(rng.random((count, 3 + len(self.family))))
        steady = steady_state(self.model)
        k, s, i = rng.normal(steady.levels, [0.1 * steady.k, 0.2, 0.1], (count, 3)).T
        drawn = np.column_stack([k, s, np.log(np.abs(i))])
        x[:, :3] = np.where(possible(k, s, np.abs(i))[:, None], drawn, x[:, :3])
        return value.tensor(x)
