"""Many stiff initial-value problems at once, by Radau collocation of order 13.

Choose this over `ode.integrate` for a few long paths that come to rest. An explicit method keeps
taking short steps there, and each needs six calls of the rates. Here one call serves every stage
of every path and their Jacobians, so the cost is a few calls for each long step.
"""

import numpy as np
from numpy.polynomial import legendre

from epiecon.numerics.arrays import Floats
from epiecon.numerics.ode import Paths, Rates

STAGES, MAX_ITERATIONS, NUDGE = 7, 9, 1e-7
SETTLED = 0.05
"""The share of the tolerance that Newton's method may leave."""


class _Tableau:
    def __init__(self) -> None:
        roots = legendre.legroots([0] * (STAGES - 1) + [-1, 1])
        self.dates = np.append(roots[:-1] + 1, 2) / 2
        cardinal = np.linalg.inv(legendre.legvander(roots, STAGES - 1))
        self.integrals = legendre.legval(roots, legendre.legint(cardinal, lbnd=-1)).T / 2
        self.derivatives = np.linalg.inv(self.integrals)
        self.at_start = legendre.legval(-1, cardinal)
        self.roots, self.modes = np.linalg.eig(self.integrals)
        self.to_modes = np.linalg.inv(self.modes)
        self.real = self.roots[np.abs(self.roots.imag).argmin()].real


RADAU = _Tableau()


@np.errstate(all="ignore")
def integrate_stiff(
    rates: Rates,
    starts: Floats,
    horizon: float | Floats,
    tolerance: float | Floats,
    *,
    max_steps: int = 20_000,
) -> Paths:
    """As `ode.integrate`, but a step here is one Newton iteration, and every stage is a node."""
    t, y = np.zeros(len(starts)), np.array(starts, dtype=float)
    end = np.broadcast_to(horizon, t.shape)
    moves = np.zeros((len(y), STAGES, y.shape[1]))
    found, jacobian = _linearised(rates, t, t, y, moves)
    slope, tries, last = found[:, 0], np.zeros(len(y), int), np.full(len(y), np.inf)
    width = np.nan_to_num(0.5 / np.max(np.abs(slope) / tolerance ** (1 / 8), axis=1))
    width = np.clip(width, end / 1e9, end / 100)
    history = [(t[None], y[None], slope[None])]
    for _ in range(max_steps):
        running = (t < end) & (width > 1e-13 * end)
        if not running.any():
            break
        width = np.where(running, np.minimum(width, end - t), 0)
        if (fresh := tries == 0).any():
            linear = width[:, None, None] * RADAU.dates[:, None] * slope[:, None]
            moves[fresh] = _divided(jacobian[fresh], width[fresh], linear[fresh])
        found, latest = _linearised(rates, t, width, y, moves)
        sound = np.isfinite(found.sum((1, 2)) + latest.sum((1, 2)))
        jacobian = np.where(sound[:, None, None], latest, jacobian)
        change = _divided(jacobian, width, width[:, None, None] * (RADAU.integrals @ found) - moves)
        moves, size = moves + change, np.where(sound, _largest(change / tolerance), np.inf)
        shrinking = np.where(tries > 0, size / last, 0.5)
        settled = running & (shrinking < 1) & (size * shrinking / (1 - shrinking) < SETTLED)
        hopeless = ~(size * shrinking ** (MAX_ITERATIONS - tries) < SETTLED) & (tries > 1)
        failed = ~settled & (~sound | hopeless)
        slopes = RADAU.derivatives @ moves / width[:, None, None]
        error = _largest(_error(jacobian, width, slope - RADAU.at_start @ slopes) / tolerance)
        accepted = settled & (error <= 1)
        if accepted.any():
            dates = t + RADAU.dates[:, None] * width
            dates[-1] = np.where(width >= end - t, end, dates[-1])
            nodes = dates, y + moves.swapaxes(0, 1), slopes.swapaxes(0, 1)
            masks = accepted, accepted[:, None], accepted[:, None]
            history.append(tuple(map(np.where, masks, nodes, (t, y, slope))))  # type: ignore[arg-type]
            t, y, slope = (part[-1] for part in history[-1])
        growth = (0.85 * error ** (-1 / (STAGES + 1))).clip(0.2, np.where(tries < 5, 4, 1))
        width = width * np.where(settled, growth, np.where(failed, 0.4, 1))
        tries, last = np.where(settled | failed, 0, tries + 1), size
    times, states, speeds = map(np.concatenate, zip(*history, strict=True))
    return Paths(times, states, speeds, t >= end)


def _linearised(
    rates: Rates, t: Floats, width: Floats, y: Floats, moves: Floats
) -> tuple[Floats, Floats]:
    """The rates at each stage, and their Jacobian at the middle one."""
    size, middle, stages = y.shape[1], STAGES // 2, y[:, None] + moves
    nudges = NUDGE * np.maximum(np.abs(stages[:, middle]), 1)
    points = np.hstack([stages, stages[:, [middle]] + nudges[:, :, None] * np.eye(size)])
    dates = t[:, None] + width[:, None] * np.append(RADAU.dates, [RADAU.dates[middle]] * size)
    found = rates(dates.ravel(), points.reshape(-1, size)).reshape(points.shape)
    differences = (found[:, STAGES:] - found[:, [middle]]) / nudges[:, :, None]
    return found[:, :STAGES], differences.swapaxes(1, 2)


def _divided(jacobian: Floats, width: Floats, gaps: Floats) -> Floats:
    """By Newton's matrix for all stages, which falls apart in the tableau's eigenvectors."""
    scaled = (width[:, None] * RADAU.roots)[:, :, None, None] * np.nan_to_num(jacobian)[:, None]
    modes = np.linalg.solve(np.eye(gaps.shape[2]) - scaled, (RADAU.to_modes @ gaps)[..., None])
    return (RADAU.modes @ modes[..., 0]).real


def _error(jacobian: Floats, width: Floats, defect: Floats) -> Floats:
    """From the slope that the step's polynomial misses at its start, less what dies away."""
    reach = RADAU.real * width[:, None, None]
    matrix = np.eye(defect.shape[1]) - reach * np.nan_to_num(jacobian)
    return np.linalg.solve(matrix, reach * defect[:, :, None]).swapaxes(1, 2)


def _largest(errors: Floats) -> Floats:
    return np.nan_to_num(np.abs(errors).max((1, 2)), nan=np.inf, posinf=np.inf)
