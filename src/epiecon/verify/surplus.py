"""The utility that simulated paths earn beyond the value that a network predicts for them."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from epiecon.hjb.declared.value import DeclaredValue
from epiecon.hjb.declared.walking import LOST, NEGLIGIBLE, Moment, walk

MERGED = 1e-3
PATIENCE = 4


class Effort(NamedTuple):
    steps: int
    """After so many, a path's recent residual stands for the rest."""
    fineness: float = 1.0
    negligible: float = NEGLIGIBLE
    deadline: float = np.inf
    """By `time.perf_counter()`. Past it a simulation raises TimeoutError."""


class Breach(NamedTuple):
    """The worst that a path did to a limit or to `feasible`."""

    size: float = 0.0
    """Discounted, as a share of the state's range."""
    column: int = 0
    x: Tensor | None = None


def surplus(
    value: DeclaredValue, starts: Tensor, effort: Effort, rng: np.random.Generator
) -> tuple[Tensor, Breach]:
    """For starts of shape (groups, members, states), a number for each path.

    By Dynkin's formula, taking off the gains that shocks bring in value leaves the discounted
    integral of the residual, which has the same mean as the utility and little of its noise.
    """
    problem, shape, (steps, fineness, negligible, deadline) = value.problem, starts.shape, effort
    walker = walk(value, starts, rng, fineness=fineness, negligible=negligible, deadline=deadline)
    now = next(walker)
    total, late, late_time = (torch.zeros_like(now.t) for _ in range(3))
    ceiling = LOST * (now.value.abs().nanmean() + problem.worth)
    lost_to_limits, breached_at = torch.zeros_like(now.x), now.x

    def widths(moment: Moment) -> Tensor:
        z = problem.space.coordinates(moment.x).view(shape)
        return (z - z[:, :1]).abs().amax((1, 2))

    def bubble(moment: Moment) -> Tensor:
        """A value that grows as fast as it is discounted, which no utility backs."""
        excess = (moment.value.abs() - ceiling).relu() * (problem.space.horizon is None)
        return (moment.weight * excess).where(moment.step > 0, 0)

    def breach() -> Breach:
        row, column = divmod(int(lost_to_limits.argmax()), shape[2])
        return Breach(float(lost_to_limits[row, column]), column, breached_at[row])

    merged = MERGED * widths(now)
    for number, following in zip(range(PATIENCE * steps), walker, strict=False):
        growth = (following.weight / now.weight * torch.exp(now.rate * now.step)).nan_to_num(1)
        # A residual that forces a much shorter step is a spike, and lasts no longer than that.
        later = (3 * following.step / now.step).clamp_max(1) / 2
        if problem.space.horizon:
            later = later.where(following.x[:, -1] < problem.space.horizon * (1 - 1e-9), 0.5)
        ahead = (growth * following.residual).nan_to_num(0, 0, 0)
        residual = now.residual.lerp(ahead, later.nan_to_num())
        total += (now.weight * _annuity(now.rate, now.step) * residual).where(now.step > 0, 0)
        if number >= steps // 2:
            late, late_time = late + (residual * now.step).nan_to_num(), late_time + now.step
        now = following
        if now.breach.any():
            worse = now.weight * now.breach.amax(1) > lost_to_limits.amax(1) / 2
            breached_at = now.x.where(worse[:, None], breached_at)
            lost_to_limits = lost_to_limits + now.weight.clamp_max(1)[:, None] * now.breach
        # Once a group's paths have run together, one of them can stand for all.
        if number < steps // 2 and (now.step > 0).all() and (widths(now) < merged).all():
            shorter = effort._replace(steps=steps - number)
            rest, then = surplus(value, now.x.view(shape)[:, :1], shorter, rng)
            then = then._replace(size=then.size * float(now.weight.max()))
            worst = max(breach(), then, key=lambda one: one.size)
            return total.view(shape[:2]) + rest * now.weight.view(shape[:2]), worst
        # A run of bad luck looks like a bubble too, but fades if the path goes on.
        if number + 1 >= steps and not (bubble(now) > negligible * ceiling / LOST).any():
            break
    # A path that has used up its steps has long forgotten its start, and goes on as it lately did.
    left = problem.space.horizon - now.x[:, -1] if problem.space.horizon else np.inf
    rest = now.weight * _annuity(now.rate, left + 0 * now.t) * late / late_time
    total += rest.where(now.step > 0, 0) - bubble(now)
    charge = LOST * now.weight * (now.value.abs().nan_to_num(0, 0, 0) + ceiling / LOST)
    return (total - charge.where(now.residual.isnan(), 0)).view(shape[:2]), breach()


def _annuity(rate: Tensor, time: Tensor) -> Tensor:
    return torch.where(rate == 0, time, -torch.expm1(-rate * time) / rate)
