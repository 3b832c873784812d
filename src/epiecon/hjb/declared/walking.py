"""Simulating a declared model under a network's policy, shocks and jumps included."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor

if TYPE_CHECKING:
    from epiecon.hjb.declared.problem import DeclaredValue

NEGLIGIBLE = 1e-7
"""A path ends when its discounted value is this share of the first."""
MERGED = 1e-3
PATIENCE = 4
CRAWL = 0.01
LOST = 10.0
"""A path on which the policy breaks down is charged this multiple of its discounted value."""


class Moment(NamedTuple):
    """Paths at the start of a step. Those of one group share their shocks and their steps."""

    t: Tensor
    x: Tensor
    u: Tensor
    value: Tensor
    residual: Tensor
    weight: Tensor
    """The discount factor so far."""
    rate: Tensor
    step: Tensor
    """Zero for a path that has ended."""


@torch.no_grad()
def walk(
    value: "DeclaredValue",
    starts: Tensor,
    rng: np.random.Generator,
    until: float = np.inf,
    fineness: float = 1.0,
    noise: float = 1.0,
    weight: Tensor | None = None,
    appraised: bool = True,
) -> Iterator[Moment]:
    """Euler steps in the domain's coordinates, from starts of shape (groups, members, states).

    Each step is short beside the drift's changes, the noise, the jumps and the discounting.
    Unless `appraised`, the residual may lack the term for risk, which is most of its cost.
    """
    problem, (groups, members, _) = value.problem, starts.shape
    equations, space, choice = problem.equations, problem.space, problem.choice
    x = starts.flatten(0, 1).clone()
    t, stiffness = x.new_zeros(len(x)), x.new_zeros(len(x))
    weight = torch.ones_like(t) if weight is None else weight
    last = x.new_full((len(x),), until)
    if space.horizon:
        last = last.minimum(space.horizon - x[:, -1])
    running, free, before = torch.ones(len(x), dtype=torch.bool), None, None
    lost = ~running

    def shared(draws: np.ndarray) -> Tensor:
        return torch.from_numpy(draws).repeat_interleave(members, 0)

    while True:
        outlook = value.outlook(x, appraised or choice.steers_risk)
        free = choice.unconstrained(x, outlook, free, rough=True)
        u = choice.constrained(x, outlook, free)
        z, stretch, rate = space.coordinates(x), space.stretch(x), equations.discount(x)
        speed, residual = equations.drift(x, u) / stretch, choice(x, u, outlook)
        # Later steps count for less, and may be longer; so may those far from the domain.
        slack = 1 - weight.log().clamp(-16, 0) / 3 if until == np.inf else torch.ones_like(t)
        stride = 0.1 * slack * z.abs().clamp_min(1).T
        paces = [rate.abs() / 0.1 / slack, (speed.abs().T / stride).amax(0)]
        if problem.stochastic:
            loadings = noise * equations.diffusion(x, u) / stretch[:, :, None]
            variance = loadings.square().sum(2)
            speed = speed - variance * space.half * space.logged / 2
            paces.append((variance.T / (2 * stride) ** 2).amax(0))
        if problem.jumping:
            rates, ends = equations.jumps(x, u)
            paces.append(rates.sum(1) / 0.2)
        size = outlook.value.abs() + problem.worth
        pace = torch.stack(paces).amax(0)
        if before is None:
            first_size, limit = size, 0.1 / pace
        else:
            change = (speed - before[1]).norm(dim=1) / ((z - before[0]).norm(dim=1) + 1e-9)
            stiffness = torch.maximum(0.7 * stiffness, change * before[3])
            limit = 2 * before[2] / fineness
        # Where the policy is discontinuous the stiffness is infinite, and time must still pass.
        step = fineness * limit.minimum(1 / (4 * stiffness).clamp(pace, 100 * pace))

        sound = (residual.abs() / (rate.abs() + 1 / step) < LOST * size) & (step > 0)
        lost = lost | running & (~sound | choice.runaway(u).any(1))
        residual = residual.where(~lost, torch.nan)
        running &= ~lost & (t < last * (1 - 1e-12))
        if until == np.inf:
            running &= weight * size > NEGLIGIBLE * first_size
        step = step.where(running, np.inf).view(groups, members).amin(1).repeat_interleave(members)
        step = step.minimum(last - t).where(running, 0)
        yield Moment(t, x, u, outlook.value, residual, weight, rate, step)
        if not running.any():
            return

        moved, smooth = z + speed * step[:, None], running
        if problem.stochastic:
            shocks = shared(rng.standard_normal((groups, loadings.shape[2], 1)))
            moved = moved + (loadings @ shocks)[:, :, 0] * step.sqrt()[:, None]
        elif before is not None:  # Adams-Bashforth, because Euler's steps make cycles grow
            bend = (speed - before[1]) * (before[3] * step**2 / before[2] / 2)[:, None]
            moved = moved + bend.nan_to_num(0, 0, 0)
        reached = space.states(moved)
        if problem.jumping:
            passed = shared(rng.random((groups, 1))) > (rates * step[:, None]).cumsum(1)
            jumped = ~passed[:, -1]
            end = ends[torch.arange(len(x)), passed.sum(1).clamp_max(rates.shape[1] - 1)]
            reached = torch.where(jumped[:, None] & (end != x), end, reached)
            smooth = running & ~jumped
        x = torch.where(running[:, None], space.settled(reached), x)
        for column, level, _ in space.walls:
            smooth = smooth & ((x[:, column] != level) | (speed[:, column].abs() * step < 1e-6))
        before = z, speed, step, smooth
        t, weight = t + step, weight * torch.exp(-rate * step).where(running, 1)


def visits(
    value: "DeclaredValue", starts: Tensor, steps: int, count: int, rng: np.random.Generator
) -> Tensor:
    """Up to `count` states along paths. Noise is exaggerated, so that the tails are seen."""
    walker = walk(value, starts[:, None], rng, noise=1.25, appraised=False)
    moments = [moment for _, moment in zip(range(steps), walker, strict=False)]
    x = torch.cat([moment.x for moment in moments])
    weights = torch.cat([m.weight ** (1 / 3) * (m.step > 0) for m in moments]).numpy()
    # A path that runs a state down to zero takes endless tiny steps, which would fill the draw.
    taken = torch.stack([moment.step for moment in moments])
    crawling = (taken < CRAWL * taken.cummax(0).values).flatten()
    weights[crawling & ~value.problem.space.contains(x)] = 0
    if not weights.any():
        return x[:0]
    chosen = rng.choice(len(x), count, p=weights / weights.sum())
    return x[chosen]


def surplus(
    value: "DeclaredValue",
    starts: Tensor,
    steps: int,
    rng: np.random.Generator,
    weight: Tensor | None = None,
) -> Tensor:
    """The utility that each path earns beyond the predicted value: (groups, members).

    By Dynkin's formula, taking off the gains that shocks bring in value leaves the discounted
    integral of the residual, which has the same mean as the utility and little of its noise.
    """
    problem, walker, shape = value.problem, walk(value, starts, rng, weight=weight), starts.shape
    now = next(walker)
    total, late, late_time = (torch.zeros_like(now.t) for _ in range(3))
    ceiling = LOST * (now.value.abs().nanmean() + problem.worth)

    def widths(moment: Moment) -> Tensor:
        z = problem.space.coordinates(moment.x).view(shape)
        return (z - z[:, :1]).abs().amax((1, 2))

    def bubble(moment: Moment) -> Tensor:
        """A value that grows as fast as it is discounted, which no utility backs."""
        excess = (moment.value.abs() - ceiling).relu() * (problem.space.horizon is None)
        return (moment.weight * excess).where(moment.step > 0, 0)

    merged = MERGED * widths(now)
    for number, following in zip(range(PATIENCE * steps), walker, strict=False):
        residual = (now.residual + following.residual.nan_to_num(0, 0, 0)) / 2
        total += (now.weight * _annuity(now.rate, now.step) * residual).where(now.step > 0, 0)
        if number >= steps // 2:
            late, late_time = late + (residual * now.step).nan_to_num(), late_time + now.step
        now = following
        # Once a group's paths have run together, one of them can stand for all.
        if number < steps // 2 and (now.step > 0).all() and (widths(now) < merged).all():
            weights = now.weight.view(shape[:2])
            rest = surplus(value, now.x.view(shape)[:, :1], steps - number, rng, weights[:, 0])
            return total.view(shape[:2]) + rest * weights / weights[:, :1]
        # A run of bad luck looks like a bubble too, but fades if the path goes on.
        if number + 1 >= steps and not (bubble(now) > NEGLIGIBLE * ceiling).any():
            break
    # A path that has used up its steps has long forgotten its start, and goes on as it lately did.
    left = problem.space.horizon - now.x[:, -1] if problem.space.horizon else np.inf
    rest = now.weight * _annuity(now.rate, left + 0 * now.t) * late / late_time
    total += rest.where(now.step > 0, 0) - bubble(now)
    charge = LOST * now.weight * (now.value.abs().nan_to_num(0, 0, 0) + ceiling / LOST)
    return (total - charge.where(now.residual.isnan(), 0)).view(starts.shape[:2])


def _annuity(rate: Tensor, time: Tensor) -> Tensor:
    return torch.where(rate == 0, time, -torch.expm1(-rate * time) / rate)
