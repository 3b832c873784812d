"""The regions as a control problem for the neural solver.

One small network values each region, and the value is its mean over the regions. So relabelling
regions that mix alike cannot change an answer, and more of them need no more weights.
"""

import numpy as np
import torch
from torch import Tensor

from epiecon.hjb.problem import Condition, Jet, Problem
from epiecon.hjb.sampling import along_paths
from epiecon.hjb.simulation import follow
from epiecon.hjb.value import ValueFunction
from epiecon.planner.model import Control, Planner
from epiecon.planner.regions.config import Config
from epiecon.planner.regions.domain import Levels, draw_states, near
from epiecon.planner.regions.features import Features
from epiecon.planner.regions.lookahead import Lookahead, look_ahead
from epiecon.planner.regions.model import Economy, Point, mean
from epiecon.planner.saddle_path import steady_state
from epiecon.planner.steady_state import SteadyState, case_cost

SAMPLED_PATHS = 256
BY_DISTANCE, BY_TIME = 0.35, 0.15
"""The shares of training points that are spread along paths; the rest fill the domain."""
WARM_UP = 20
"""Steps on the residual alone, after which the policy is worth following."""
CANDIDATES_PER_POINT, TARGETS_PER_POINT = 12, 2.7
"""A candidate is one region at the start of a path."""
TARGET_WEIGHT = 0.02
TARGET_STREAM = 4


class RegionsProblem(Problem):
    contacts: Tensor
    spread: Tensor
    gather: Tensor

    def __init__(self, config: Config) -> None:
        super().__init__()
        self.config, self.regions = config, config.model.regions
        self.arrays = Economy.of(config.model)
        self.model, self.steady = self.arrays.model, steady_state(self.arrays.model)
        matrices = (self.arrays.mixing, self.arrays.spread, self.arrays.gather)
        for name, matrix in zip(("contacts", "spread", "gather"), matrices, strict=True):
            self.register_buffer(name, torch.tensor(matrix), persistent=False)
        self.inputs = Features(self.steady.k, self.arrays.mixing)
        self.targets: Tensor | None = None
        """This round's, a row each: a state, a region, its first return and that error's weight."""

    def get_extra_state(self) -> Tensor | None:
        return self.targets

    def set_extra_state(self, state: Tensor | None) -> None:
        self.targets = state

    @property
    def economy(self) -> Economy:
        return Economy(self.model, self.contacts, self.spread, self.gather)

    def controls(self, x: Tensor, jet: Jet) -> Tensor:
        return torch.hstack(self.economy.best_controls(Point.of(x), self._marginal(jet)))

    def payoff(self, x: Tensor, u: Tensor) -> Tensor:
        return self.economy.payoff(Point.of(x), Control(u[:, :1], u[:, 1:]))[:, 0]

    def drift(self, x: Tensor, u: Tensor) -> Tensor:
        return torch.hstack(self.economy.drift(Point.of(x), Control(u[:, :1], u[:, 1:])))

    def discount(self, x: Tensor) -> Tensor:
        return self.economy.discount(Point.of(x))[:, 0]

    def features(self, x: Tensor) -> Tensor:
        return self.inputs(x)

    def baseline(self, x: Tensor) -> Tensor:
        """The one-region steady state's expansion: third order in capital, first in the disease."""
        state, at = Point.of(x), self.steady
        (of_k, of_s, of_i), gap = at.marginal, torch.log(state.k / at.k)
        second, third = 1 + at.capital_elasticity, _third_order(self.model, at)
        capital = of_k * at.k * gap * (1 + gap * (second / 2 + gap * third / 6))
        disease = of_s * (mean(state.s) - at.s) + of_i * (mean(state.w) - at.i)
        return at.value + capital + disease * self._wage_value(x)[:, None]

    def amplitude(self, x: Tensor) -> Tensor:
        return case_cost(self.model, self.steady.k, self.steady.c) * self._wage_value(x)

    def residual_scale(self, x: Tensor) -> float:
        return self.steady.marginal[0] * self.steady.c

    def draw(self, count: int, rng: np.random.Generator) -> Levels:
        return draw_states(self.config.domain, self.steady.k, count, self.regions, rng)

    def sample(self, count: int, rng: np.random.Generator, value: ValueFunction) -> Tensor:
        """States of the domain, and of the paths that the current policy takes from there."""
        steady, regions, encode = self.steady, self.regions, self.arrays.encode
        horizon = min(4 / steady.decay_rates[1], 4 / self.model.discount(0.0))
        tolerance = np.repeat([1e-3 * steady.k, 3e-3, 3e-2, np.inf], [1, regions, regions, 1])
        starts = encode(*self.draw(min(SAMPLED_PATHS, count), rng))
        paths = follow(value, starts, horizon, tolerance, max_steps=200)
        state = Point.of(paths.y[..., :-2])
        log_w = state.log_w.clip(max=0)
        shape = np.concatenate([state.s, np.log(1 - log_w) / 2, 2 * np.exp(log_w)], 2)
        distance = np.linalg.norm(np.diff(shape, axis=0), axis=2)
        time = np.diff(paths.t, axis=0) * np.exp(-paths.y[:-1, :, -1])
        weights = BY_DISTANCE * distance / distance.sum() + BY_TIME * time / time.sum()
        visited = along_paths(paths, weights, int(count * weights.sum()), rng)[:, :-2]
        return value.tensor(np.vstack([encode(*self.draw(count - len(visited), rng)), visited]))

    def search(
        self, value: ValueFunction, count: int, rng: np.random.Generator, later: bool = False
    ) -> Lookahead:
        """Look ahead from fresh states, and then from half as many around the worst of those."""
        fresh, economy, along = self.draw(count, rng), self.arrays, rng if later else None
        first = look_ahead(value, economy, economy.encode(*fresh), along)
        worst = np.argsort(-first.error[:count].max(1))[np.arange(count // 2) // 6]
        k, s, i = (part[worst] for part in fresh)
        around = near((k, s, i), self.draw(len(worst), rng), rng)
        second = look_ahead(value, economy, economy.encode(*around), along)
        return Lookahead(*map(np.vstack, zip(first, second, strict=True)))

    def start_round(self, value: ValueFunction, step: int) -> None:
        """Choose the targets, most of them where h is furthest off or most easily thrown off."""
        if step < WARM_UP:
            return
        rng = np.random.default_rng([self.config.seed, TARGET_STREAM, step])
        points = self.config.training.points(value.network.size())
        starts = int(CANDIDATES_PER_POINT * points / np.clip(self.regions, 3, 10))
        ahead = self.search(value, starts, rng, later=True)
        state, region = np.nonzero(np.isfinite(ahead.error))
        if not len(state):
            return
        error = ahead.error[state, region] + 1e-12
        # By the error alone, a hard corner would be dropped once fitted, and be forgotten.
        touchy = ahead.weight[state, region] ** 2
        odds = 1 + error / error.mean() + error**2 / np.mean(error**2) + 2 * touchy / touchy.mean()
        count = min(int(TARGETS_PER_POINT * points), len(odds))
        chosen = rng.choice(len(odds), count, replace=False, p=odds / odds.sum())
        cell = state[chosen], region[chosen]
        columns = [ahead.x[cell[0]], cell[1], ahead.first_return[cell], ahead.weight[cell]]
        self.targets = torch.tensor(np.column_stack(columns))

    def conditions(self, states: Tensor, step: int, penalised: bool) -> list[Condition]:
        conditions = super().conditions(states, step, penalised)
        if self.targets is None:
            return conditions
        return [*conditions, Condition(self.targets.to(states), self._missed, TARGET_WEIGHT)]

    def _missed(self, rows: Tensor, jet: Jet) -> Tensor:
        region, target, weight = rows[:, -3:].T
        found = self.economy.first_return(Point.of(rows[:, :-3]), self._marginal(jet))
        return (found.gather(1, region.long()[:, None])[:, 0] - target) * weight

    def _marginal(self, jet: Jet) -> Point:
        k, s, log_w = Point.of(jet.gradient)
        # An untrained network can value capital below zero, where consumption has no optimum.
        k = k.clamp_min(1e-6 * self.steady.marginal[0])
        return Point(k, self.regions * s, self.regions * log_w)

    def _wage_value(self, x: Tensor) -> Tensor:
        """What the wage is worth in utility, relative to the steady state. Illness scales so."""
        power = self.steady.capital_elasticity + self.model.capital_share
        return (x[:, 0] / self.steady.k) ** power


def _third_order(model: Planner, steady: SteadyState) -> float:
    """V's third derivative in log k over its first: the Euler equation with the disease at rest."""
    beta, sigma, slope = model.capital_share, model.risk_aversion, steady.capital_elasticity
    output = model.output(steady.k, model.labour(steady.s, steady.i)) * (1 - beta) ** 2
    rise = -slope / sigma  # of log c in log k
    bend = rise * (output - steady.c * (1 - rise) ** 2 - steady.h) - beta * output / sigma
    bend /= rise * steady.c + 2 * steady.decay_rates[0] * steady.k
    return (1 + slope) ** 2 - sigma * bend
