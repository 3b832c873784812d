"""One step of policy iteration, with the policy evaluated by simulation and not by the network."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from epiecon.hjb.declared.problem import DeclaredValue
from epiecon.hjb.declared.walking import surplus
from epiecon.numerics.autograd import derivative

MAX_PATHS_A_START = 32


class Improvement(NamedTuple):
    x: Tensor
    value: Tensor
    u: Tensor
    realised: Tensor
    better_u: Tensor
    gain: Tensor
    """In value, if the better controls gained as much at all times as they do here."""


class Stencil:
    """Neighbours of each state, whose simulated values give the derivatives that choices need."""

    def __init__(self, value: DeclaredValue) -> None:
        problem = self.problem = value.problem
        self.value, self.space, equations, x = (
            value,
            problem.space,
            problem.equations,
            problem.probe.x,
        )

        def steered(output: Tensor) -> list[int]:
            mixed = output.reshape(*x.shape, -1).square().sum(2)
            return derivative(mixed, u).ne(0).any(2).any(0).nonzero()[:, 0].tolist()

        with torch.enable_grad():
            u = problem.choice.start(x).requires_grad_()
            self.sloped, self.curved = steered(equations.drift(x, u)), []
            if problem.choice.steers_risk:
                loadings = equations.diffusion(x, u)
                self.risky = steered(loadings)
                self.curved = loadings.ne(0).any(2).any(0).nonzero()[:, 0].tolist()
        self.sloped = sorted({*self.sloped, *self.curved})
        self.pairs = [p for p in combinations(self.curved, 2) if set(p) & set(self.risky)]
        axes = torch.eye(self.space.size, dtype=torch.float64)
        ahead = [axes[c] for c in self.sloped] + [axes[a] + axes[b] for a, b in self.pairs]
        self.offsets = torch.stack([0 * axes[0], *ahead, *(-offset for offset in ahead)])
        self.width = 0.1 if self.curved else 0.02

    def improve(self, x: Tensor, paths: int, steps: int, rng: np.random.Generator) -> Improvement:
        """`paths` is the most to simulate in all."""
        problem, space, choice = self.problem, self.space, self.problem.choice
        z, widths = self._clear_of_limits(space.coordinates(x))
        x = space.settled(space.states(z))
        outlook = self.value.outlook(x)
        u = choice.best(x, outlook)
        starts = space.states(z[:, None] + self.offsets * widths[:, None])
        if choice.steers_jumps:
            starts = torch.cat([starts, problem.equations.jumps(x, u)[1]], 1)
        starts = space.settled(starts.flatten(0, 1)).view(starts.shape)
        repeats = 1
        if problem.stochastic or problem.jumping:
            repeats = int(np.clip(paths // starts.shape[:2].numel(), 2, MAX_PATHS_A_START))
        extra = surplus(self.value, starts.repeat(repeats, 1, 1), steps, rng)
        extra = extra.view(repeats, len(x), -1).mean(0)
        slope, bend = self._derivatives(extra[:, : len(self.offsets)], widths, space.stretch(x))
        true = outlook._replace(
            gradient=outlook.gradient + slope,
            hessian=None if outlook.hessian is None else outlook.hessian + bend,
            shift=extra[:, len(self.offsets) :] - extra[:, :1] if choice.steers_jumps else None,
        )
        better = choice.best(x, true, u, search=True)
        better = better.where(extra.isfinite().all(1, keepdim=True), torch.nan)
        with torch.no_grad():
            gain = (choice.flow(x, better, true) - choice.flow(x, u, true)) / problem.pace
        return Improvement(x, outlook.value, u, outlook.value + extra[:, 0], better, gain)

    def _clear_of_limits(self, z: Tensor) -> tuple[Tensor, Tensor]:
        space, widths = self.space, torch.full_like(z, self.width)
        for column, level, inward in space.walls:
            wall = space.coordinates(space.low.index_fill(0, torch.tensor(column), level))[column]
            gap = (inward * (z[:, column] - wall)).clamp_min(self.width / 10)
            z[:, column], widths[:, column] = (
                wall + inward * gap,
                widths[:, column].minimum(gap / 2),
            )
        return z, widths

    def _derivatives(self, extra: Tensor, widths: Tensor, stretch: Tensor) -> tuple[Tensor, Tensor]:
        """Central differences in the coordinates, turned into derivatives in the states."""
        ahead, behind = extra[:, 1:].tensor_split(2, 1)
        count, second = len(self.sloped), ahead + behind - 2 * extra[:, :1]
        slope, own = torch.zeros_like(widths), torch.zeros_like(widths)
        slope[:, self.sloped] = (ahead - behind)[:, :count] / 2
        own[:, self.sloped] = second[:, :count]
        bend = own.diag_embed()
        for (a, b), both in zip(self.pairs, second[:, count:].T, strict=True):
            bend[:, a, b] = bend[:, b, a] = (both - own[:, a] - own[:, b]) / 2
        bend = bend - (slope * widths * self.space.half * self.space.logged).diag_embed()
        steps = widths * stretch
        return slope / steps, bend / steps[:, :, None] / steps[:, None]
