"""First guesses of paths. Each leads to the optimum that lies nearest to it."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from epiecon.classical.paths.needs import by_clock
from epiecon.classical.paths.plans import Plans, midpoints
from epiecon.classical.paths.system import System
from epiecon.numerics.arrays import Floats

Policy = Callable[[Tensor], Tensor]
Rule = Callable[[Floats, Floats], Floats]
"""From the times and z of some paths to their v."""

INTERVALS = 48
FORGOTTEN = 15.0
"""With no horizon a path ends when the discount factor is e to minus this."""
MAX_STEPS, STRIDE = 120, 0.15


def assorted(system: System, x: Tensor, rng: np.random.Generator, drawn: int) -> list[Plans]:
    """Guesses that know no solution: rest, each end of the bounds, and some of each drawn kind."""
    space, shape = system.space, (len(x), 3, len(system.unit))
    found = [resting(system, x)]
    if system.ranged.any():
        # All at once, because a step of the simulation costs the same for few paths as for many.
        shares = [np.full(shape, 0.02), np.full(shape, 0.98)]
        shares += [rng.beta(0.4, 0.4, shape) for _ in range(drawn)]
        many = x.repeat(len(shares), 1)
        logs = rng.uniform(-np.log(system.fastest), -np.log(system.pace), (len(many), 2))
        plans = fixed(system, many, np.concatenate(shares), np.exp(np.sort(logs)))
        found.append(replace(plans, owner=plans.owner % len(x)))
    for number in range(drawn):
        z, side = space.coordinates(x), (1, -1, rng.choice([1, -1], (len(x), len(space.moving))))
        far = side[min(number, 2)] * rng.uniform(1, 3, (len(x), len(space.moving)))
        z[:, space.moving] = torch.from_numpy(far)
        goal = space.settled(space.states(z))
        goal = torch.where(system.equations.feasible(goal)[:, None], goal, x.roll(1, 0))
        found.append(heading(system, x, goal, rng.uniform(0.1, 0.5, len(x)) / system.pace))
    return found


def resting(system: System, x: Tensor) -> Plans:
    """The states stay where they are."""
    return heading(system, x, x, np.ones(len(x)))


def heading(system: System, x: Tensor, goal: Tensor, delay: Floats) -> Plans:
    """The states close the gap to a goal at the rate 1/delay, whatever the equations say."""
    length = _lengths(system, x)[:, None]
    t = np.expm1(np.log1p(length * system.fastest) * np.linspace(0, 1, INTERVALS + 1))
    t *= length / t[:, -1:]
    start, end = system.coordinates(x)[:, None], system.coordinates(goal)[:, None]
    left = np.exp(-t / delay[:, None])[:, :, None]
    first, last = _held(system, x), _held(system, goal)
    v = last[:, None] + (first - last)[:, None] * midpoints(left)
    return _plans(x, t, end + (start - end) * left, v, by_clock(system, t)).remeshed(INTERVALS)


def fixed(system: System, x: Tensor, shares: Floats, dates: Floats) -> Plans:
    """Bounded controls take these shares of their ranges in turn, and change at these dates."""
    held, rows = _held(system, x), np.arange(len(x))

    def rule(t: Floats, _: Floats) -> Floats:
        return np.where(system.ranged, shares[rows, (t[:, None] > dates).sum(1)], held)

    return _simulated(system, x, rule)


def following(system: System, x: Tensor, policy: Policy, deadline: float = np.inf) -> Plans:
    held = _held(system, x)

    @torch.no_grad()
    def rule(t: Floats, z: Floats) -> Floats:
        states = system.space.settled(system.states(x.numpy(), t, z))
        u = policy(states)
        sound = u.isfinite() & ~system.hamiltonian.runaway(u)
        return np.where(sound, system.shares(states, u), held)

    return _simulated(system, x, rule, deadline)


def borrowed(system: System, x: Tensor, plans: Plans) -> Plans:
    """Other states' plans, one for each of these, bent so that they begin here."""
    length = _lengths(system, x)[:, None]
    t = plans.t * (length / plans.t[:, -1:] if system.space.horizon else 1)
    gap = system.coordinates(x)[:, None] - plans.z[:, :1]
    z = plans.z + gap * np.linspace(1, 0, t.shape[1])[:, None] ** 2
    return replace(plans, owner=np.arange(len(x)), origin=x.numpy(), t=t, z=z)


@np.errstate(all="ignore")
def _simulated(system: System, x: Tensor, rule: Rule, deadline: float = np.inf) -> Plans:
    """Rough implicit steps, which can be long. A path that breaks down is frozen where it is."""
    origin, length, z = x.numpy(), _lengths(system, x), system.coordinates(x)
    t, h, n = np.zeros(len(x)), np.minimum(0.1 / system.fastest, length / 50), system.n
    times, states, before = [t], [z], np.zeros_like(z)
    shares: list[Floats] = []
    for _ in range(MAX_STEPS):
        v = rule(t, z).clip(system.v_low + 1e-4, system.v_high - 1e-4)
        y, size = np.hstack([z, v]), np.maximum(np.abs(z), 1)
        flows = system.flows(origin, t, y)
        slopes = system.of_flows(origin, t, *system.steps(y), 0 * flows)[0][:, :-1, :n]
        sound = np.isfinite(flows.sum(1) + slopes.sum((1, 2)))
        speed, slopes = (
            np.where(sound[:, None], flows[:, :-1], 0),
            np.where(sound[:, None, None], slopes, 0),
        )
        # A policy that turns the path back has been held for too long.
        h = np.where((speed * before).sum(1) < 0, np.maximum(h / 2, t / 30), h)
        growth = np.linalg.eigvals(slopes).real.max(1, initial=1e-300)
        h = np.minimum(np.minimum(h, 0.5 / growth), np.minimum(length - t, length / 20)) * sound
        for _ in range(2):
            step = np.linalg.solve(
                np.eye(n) - h[:, None, None] * slopes, (h[:, None] * speed)[:, :, None]
            )[:, :, 0]
            shorter = np.minimum(STRIDE / np.abs(step / size).max(1, initial=0), 1)
            h, step = h * shorter, step * shorter[:, None]
        z, t, before = (z + step).clip(system.z_low, system.z_high), t + h, speed
        for record, part in ((times, t), (states, z), (shares, v)):
            record.append(part)
        h = np.where(h > 1e-3 * np.minimum(t, 1 / system.fastest), 1.3 * h, 0)
        if not (h > 0).any() or (t >= length).all() or time.perf_counter() > deadline:
            break
    # Frozen paths repeat their last node, and those repeats are spread over the time that is left.
    nodes, z, v = (np.stack(r + r[-1:] * 8, 1) for r in (times, states, shares))
    stalled = np.diff(nodes) <= 0
    rest = np.cumsum(stalled, 1) / stalled.sum(1, keepdims=True)
    nodes[:, 1:] += np.maximum(length - t, 1e-6 * length)[:, None] * rest**2
    nodes *= length[:, None] / nodes[:, -1:]
    moved = np.abs(np.diff(z, axis=1) / np.maximum(np.abs(midpoints(z)), 1)).sum(2)
    moved *= np.exp(-max(system.rate, 0) * nodes[:, 1:] / 3)
    clock = by_clock(system, nodes)
    need = clock / clock.sum(1, keepdims=True) + moved / (moved.sum(1, keepdims=True) + 0.1)
    return _plans(x, nodes, z, v, need).remeshed(INTERVALS)


def _plans(x: Tensor, t: Floats, z: Floats, v: Floats, need: Floats) -> Plans:
    return Plans(np.arange(len(x)), x.numpy(), t, z, v, np.zeros_like(z), need)


def _lengths(system: System, x: Tensor) -> Floats:
    if horizon := system.space.horizon:
        return np.maximum(horizon - x[:, -1].numpy(), 1e-9 * horizon)
    return np.full(len(x), FORGOTTEN / system.rate)


def _held(system: System, x: Tensor) -> Floats:
    return system.shares(x, system.holding(x)).clip(system.v_low + 0.05, system.v_high - 0.05)
