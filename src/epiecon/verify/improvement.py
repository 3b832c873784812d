"""One step of policy iteration, with the policy evaluated by simulation and not by the network."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from epiecon.classical.grid import fits_grid
from epiecon.hjb.declared.value import DeclaredValue
from epiecon.model.hamiltonian import Outlook
from epiecon.numerics.autograd import derivative
from epiecon.verify.surplus import Breach, Effort, surplus

BATCHES, STUDENT = 4, 2.35
"""Independent batches of paths, and the one-sided 95% quantile of their mean."""
MAX_PATHS_A_BATCH, FEW, MIXED = 64, 6, 16
NEAREST = 1e-6
"""How close a start may be to a limit that binds, where the domain is 2 wide."""


class Improvement(NamedTuple):
    x: Tensor
    value: Tensor
    u: Tensor
    realised: Tensor
    better_u: Tensor
    gain: Tensor
    """In value, if the better controls gained as much at all times as they do here."""
    doubt: Tensor
    """Of the realised value and each better control: the 95% margin for the paths' noise."""
    correction: Outlook
    """What the simulation adds to the network's value and its derivatives: a row for each
    start, and then as many again for each way in which noise may have moved it."""
    breach: Breach


class Tally:
    """The surplus of the paths so far, summed by batch, group of starts and member."""

    def __init__(self, batches: int, starts: Tensor) -> None:
        self.starts, self.totals = starts, starts.new_zeros(batches, *starts.shape[:2])
        self.counts, self.breach = torch.zeros(len(starts), dtype=torch.long), Breach()

    def add(
        self,
        value: DeclaredValue,
        paths: Tensor,
        most: int,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        """About so many `paths` for each group, and at `most` so many a member and batch."""
        batches, groups, members = self.totals.shape
        more = (paths / batches / members).long().clamp(1, most) * (paths > 0)
        rows = torch.arange(groups).repeat_interleave(more)
        extra, worst = surplus(value, self.starts[rows].repeat(batches, 1, 1), effort, rng)
        self.totals.index_add_(1, rows, extra.view(batches, len(rows), -1))
        self.counts += more
        self.breach = max(self.breach, worst, key=lambda one: one.size)


class Stencil:
    """Neighbours of each state, whose simulated values give the derivatives that choices need."""

    def __init__(self, value: DeclaredValue, rng: np.random.Generator, final: bool) -> None:
        """Unless the check is `final`, a few of many states stand for the rest."""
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
        if not final and len(self.sloped) > FEW:
            self.sloped = rng.choice(self.sloped, FEW, replace=False).tolist()
        self.sloped = sorted({*self.sloped, *self.curved})
        self.pairs = [p for p in combinations(self.curved, 2) if set(p) & set(self.risky)]
        axes = torch.eye(self.space.size, dtype=torch.float64)
        ahead = [axes[c] for c in self.sloped] + [axes[a] + axes[b] for a, b in self.pairs]
        self.mixes = torch.eye(len(self.sloped), dtype=torch.float64)
        """From the differences along the first offsets to the slopes."""
        if len(self.sloped) > 2 * MIXED and not self.curved:
            # Each offset moves every state, so that none can hide its error. The estimates are
            # unbiased, and the largest of them overstates the largest error.
            signs = torch.from_numpy(rng.choice([-1.0, 1.0], (MIXED, len(self.sloped))))
            ahead, self.mixes = list(signs @ axes[self.sloped] / 4), 4 * signs / MIXED
        self.offsets = torch.stack([0 * axes[0], *ahead, *(-offset for offset in ahead)])
        self.width = 0.1 if self.curved else 0.02
        self.batches = BATCHES if problem.stochastic or problem.jumping else 1
        self.doubles = final and self.batches > 1 and not fits_grid(equations)
        """Whether the value gets as many paths again, from the starts alone. Their neighbours
        leave each start a handful, which miss a rare large residual, and no grid will show it."""

    def improve(
        self,
        x: Tensor,
        paths: int,
        effort: Effort,
        rng: np.random.Generator,
        unsettled: Callable[[Improvement], Tensor] | None = None,
    ) -> Improvement:
        """`paths` is the most to simulate in one pass.

        `unsettled` weighs the starts that need more of them, for up to two further passes.
        """
        problem, space = self.problem, self.space
        z, widths = self._clear_of_limits(space.coordinates(x))
        x = space.settled(space.states(z))
        starts = space.states(z[:, None] + self.offsets * widths[:, None])
        if problem.choice.steers_jumps:
            starts = torch.cat([starts, problem.equations.jumps(x, self.value.controls(x))[1]], 1)
        starts = space.settled(starts.flatten(0, 1)).view(starts.shape)
        whole, level = Tally(self.batches, starts), Tally(self.batches, starts[:, :1])
        wanted, most, apart = x.new_ones(len(x)), 1 if self.batches == 1 else 8, rng.spawn(1)[0]
        for _ in range(3):
            whole.add(self.value, paths * wanted / wanted.sum(), most, effort, rng)
            means = whole.totals / whole.counts[:, None]
            if self.doubles:
                level.add(self.value, paths * wanted / wanted.sum(), paths, effort, apart)
                counts = (whole.counts + level.counts)[:, None]
                means += (whole.totals[:, :, :1] + level.totals) / counts - means[:, :, :1]
            breach = max(whole.breach, level.breach, key=lambda one: one.size)
            step = self._conclude(x, widths, means, breach)
            if self.batches == 1 or unsettled is None or not (wanted := unsettled(step)).any():
                break
            most = MAX_PATHS_A_BATCH
        return step

    def corrected(self, x: Tensor, correction: Outlook) -> tuple[Tensor, Tensor, Tensor]:
        """The network's controls, those that are best once it is corrected, and the gain."""
        choice = self.problem.choice
        own = self.value.outlook(x, choice.steers_risk)
        true = own._replace(gradient=own.gradient + correction.gradient, shift=correction.shift)
        if own.hessian is not None and correction.hessian is not None:
            true = true._replace(hessian=own.hessian + correction.hessian)
        if choice.equations.recursive:
            # The shifts are relative to the start, so the value where jumps lead moves with it.
            shift = correction.value[:, None] + (0 if true.shift is None else true.shift)
            true = true._replace(value=own.value + correction.value, shift=shift)
        u = choice.best(x, own)
        better = choice.best(x, true, u, search=True)
        better = better.where(correction.gradient.isfinite().all(1, keepdim=True), torch.nan)
        with torch.no_grad():
            gain = choice.flow(x, better, true) - choice.flow(x, u, true)
            return choice.equations.controls_at(x, u), choice.equations.controls_at(x, better), gain

    def _conclude(self, x: Tensor, widths: Tensor, batches: Tensor, breach: Breach) -> Improvement:
        """Each batch, drawn towards the mean, shows how far noise may have moved an answer."""
        extra = batches.mean(0, keepdim=True)
        if len(batches) > 1:
            drawn = extra + (batches - extra) * STUDENT / (len(batches) - 1) ** 0.5
            extra = torch.cat([extra, drawn])
        copies, own = len(extra), len(self.offsets)
        extra, everywhere = extra.flatten(0, 1), x.repeat(copies, 1)
        stretch = self.space.stretch(everywhere)
        slope, bend = self._derivatives(extra[:, :own], widths.repeat(copies, 1), stretch)
        shift = extra[:, own:] - extra[:, :1] if self.problem.choice.steers_jumps else None
        correction = Outlook(extra[:, 0], slope, bend, None, shift)
        u, better, gain = self.corrected(everywhere, correction)
        found = torch.column_stack([extra[:, 0], better]).view(copies, len(x), -1)
        doubt = ((found - found[0]).square().sum(0) / max(copies - 1, 1)).sqrt()
        first, value = torch.arange(len(x)), self.value(x)[:, 0].detach()
        realised, gain = value + found[0, :, 0], gain[first] / self.problem.pace
        return Improvement(
            x, value, u[first], realised, better[first], gain, doubt, correction, breach
        )

    def _clear_of_limits(self, z: Tensor) -> tuple[Tensor, Tensor]:
        space, widths = self.space, torch.full_like(z, self.width)
        for column, level, inward in space.walls:
            wall = space.coordinates(space.low.index_fill(0, torch.tensor(column), level))[column]
            binds = (column, level, inward) in self.problem.form.binding
            least = NEAREST if binds and column not in self.curved else self.width / 10
            gap = (inward * (z[:, column] - wall)).clamp_min(least)
            z[:, column], widths[:, column] = (
                wall + inward * gap,
                widths[:, column].minimum(gap / 2),
            )
        return z, widths

    def _derivatives(self, extra: Tensor, widths: Tensor, stretch: Tensor) -> tuple[Tensor, Tensor]:
        """Central differences in the coordinates, turned into derivatives in the states."""
        ahead, behind = extra[:, 1:].tensor_split(2, 1)
        count, second = len(self.mixes), ahead + behind - 2 * extra[:, :1]
        slope, own = torch.zeros_like(widths), torch.zeros_like(widths)
        slope[:, self.sloped] = (ahead - behind)[:, :count] @ self.mixes / 2
        if self.curved:
            own[:, self.sloped] = second[:, :count]
        bend = own.diag_embed()
        for (a, b), both in zip(self.pairs, second[:, count:].T, strict=True):
            bend[:, a, b] = bend[:, b, a] = (both - own[:, a] - own[:, b]) / 2
        bend = bend - (slope * widths * self.space.half * self.space.logged).diag_embed()
        steps = widths * stretch
        return slope / steps, bend / steps[:, :, None] / steps[:, None]
