"""Upwind policy iteration for one controlled state x, beside an exogenous state z or a horizon."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from random_models_richardson import Grid
from scipy.interpolate import make_interp_spline
from scipy.linalg import solve_banded


def chain(values=(1.0,), falling=(0.0,), rising=(0.0,)):
    """An exogenous state: its values, and the rates at which each gives way to its neighbours."""
    return lambda cells: tuple(np.array(part, float) for part in (values, falling, rising))


STEADY = chain()


def consumption(slope, risk_aversion, means):
    """Where marginal utility is the slope. A ceiling that no optimum reaches tames a bad guess."""
    return np.maximum(slope, (10 * means) ** -risk_aversion) ** (-1 / risk_aversion)


def ornstein_uhlenbeck(reversion, volatility):
    """Central differences over five standard deviations, refined in step with the other axis."""

    def at(cells):
        z = np.linspace(-5, 5, cells // 12 + 1) * volatility / np.sqrt(2 * reversion)
        spreading, pull = volatility**2 / 2 / (z[1] - z[0]) ** 2, reversion * z / 2 / (z[1] - z[0])
        falling, rising = np.maximum(spreading + pull, 0), np.maximum(spreading - pull, 0)
        falling[0] = rising[-1] = 0
        return z, falling, rising

    return at


@dataclass(frozen=True)
class Scheme:
    """A problem's equations, over x as a column and z as a row. `u` is a tuple of controls."""

    controls: tuple[str, ...]
    nodes: Callable  # an even grid from 0 to 1 -> x
    flow: Callable  # x, z, u -> pay-off, drift, variance, discount rate
    best: Callable  # x, z, value, slope, curvature -> u
    still: Callable  # x, z, u -> the nearest u that stops the drift, as far as bounds allow
    start: Callable  # x, z -> a guess of the value, or the pay-off at the horizon
    exogenous: Callable = STEADY


def stationary(scheme: Scheme, finest: int) -> list[Grid]:
    """The three finest grids. Each starts from the last, as a switch moves one cell a round."""
    grids, cells = [], finest
    while cells >= 128:
        cells //= 2
    while cells <= finest:
        x = scheme.nodes(np.linspace(0, 1, cells + 1))[:, None]
        z, *rates = scheme.exogenous(cells)
        value = scheme.start(x, z) + 0 * z
        if grids:
            value = _refined(grids[-1].fields["value"], value.shape)
        grids.append(Grid([x[:, 0], z], _iterated(scheme, x, z, rates, value)))
        cells *= 2
    return grids[-3:]


def dated(scheme: Scheme, horizon: float, finest: int) -> list[Grid]:
    """Three grids over x, z and time, by implicit steps that shorten towards the horizon."""
    grids = []
    for cells in (finest // 4, finest // 2, finest):
        x = scheme.nodes(np.linspace(0, 1, cells + 1))[:, None]
        z, *rates = scheme.exogenous(cells)
        dates = horizon * (1 - np.linspace(0, 1, cells // 4 + 1) ** 2)
        value, slices = scheme.start(x, z) + 0 * z, []
        for step in -np.diff(dates):
            slices.insert(0, _iterated(scheme, x, z, rates, value, 1 / step))
            value = slices[0]["value"]
        fields = {name: np.stack([part[name] for part in slices], -1) for name in slices[0]}
        grids.append(Grid([x[:, 0], z, dates[:0:-1]], fields))
    return grids


def _refined(value, shape):
    for axis, size in enumerate(shape):
        if size != value.shape[axis]:
            spline = make_interp_spline(np.linspace(0, 1, value.shape[axis]), value, axis=axis)
            value = spline(np.linspace(0, 1, size))
    return value


def _iterated(scheme, x, z, rates, start, ageing=0.0):
    """The value and controls. With `ageing`, `start` is the value at a date 1 / ageing later."""
    falling, rising = rates
    value, policy, width = start, None, len(z)
    for _ in range(2000):
        policy, gain, down, up, discount = _improved(scheme, x, z, value, policy)
        across = np.diff(value, axis=1, prepend=value[:, :1], append=value[:, -1:])
        gain += rising * across[:, 1:] - falling * across[:, :-1] + ageing * (start - value)
        bands = np.zeros((2 * width + 1, value.size))
        bands[width] = (discount + ageing + down + up + falling + rising).ravel()
        bands[0, width:], bands[-1, :-width] = -up[:-1].ravel(), -down[1:].ravel()
        bands[width - 1, 1:] -= np.tile(rising, len(x))[:-1]
        bands[width + 1, :-1] -= np.tile(falling, len(x))[1:]
        # Solving for the change keeps the rounding of large rates out of the value.
        change = solve_banded((width, width), bands, gain.ravel()).reshape(value.shape)
        value = value + change
        # A wild control hardly moves the value of a tiny cell, so the residual is tested too.
        size = np.abs(value) + np.median(np.abs(value))
        solved = np.abs(gain) <= (1e-8 + 1e-14 * (down + up)) * size
        if solved.all() and np.all(np.abs(change) <= 1e-10 * size):
            return {"value": value} | dict(zip(scheme.controls, policy, strict=True))
    raise ArithmeticError(f"Policy iteration did not settle on {len(x)} by {width} nodes.")


def _improved(scheme, x, z, value, policy):
    """The best of moving up, moving down, staying and the last policy, with its gain and rates."""
    widths = np.diff(x, axis=0)
    slopes = np.diff(value, axis=0) / widths
    below, above = np.vstack([widths[:1], widths]), np.vstack([widths, widths[-1:]])
    backward, forward = np.vstack([slopes[:1], slopes]), np.vstack([slopes, slopes[-1:]])
    curvature = 2 * (forward - backward) / (below + above)

    def filled(u):
        return np.array([control + np.zeros_like(value) for control in u])

    trials = [filled(scheme.best(x, z, value, slope, curvature)) for slope in (forward, backward)]
    trials.append(filled(scheme.still(x, z, trials[0])))
    trials[0][:, -1], trials[1][:, 0] = trials[2][:, -1], trials[2][:, 0]
    if policy is not None:
        trials.append(policy)
    u = np.stack(trials, axis=1)
    payoff, drift, variance, discount = np.broadcast_arrays(*scheme.flow(x, z, u))
    down = (np.maximum(-drift, 0) + variance / (below + above)) / below
    up = (np.maximum(drift, 0) + variance / (below + above)) / above
    down[:, 0] = up[:, -1] = 0
    gain = payoff - discount * value + up * above * forward - down * below * backward
    # At an end, a move inwards that turns out to point outwards would be free.
    gain[0, 0][drift[0, 0] < 0] = gain[1, -1][drift[1, -1] > 0] = -np.inf
    chosen = (gain.argmax(0), *np.indices(value.shape, sparse=True))
    return u[(slice(None), *chosen)], gain[chosen], down[chosen], up[chosen], discount[chosen]
