"""Newton's step for an upwind Hamiltonian, which has a corner wherever a drift changes sign.

The pay-off and the drifts are smooth in the controls, so they are expanded, and the corners kept.
`prices` holds for each state: the slope of the value upwards and downwards, the least and the
greatest drift allowed, and the fine for each unit beyond those.
"""

import numba
import numpy as np

from epiecon.numerics.arrays import Floats

UP, DOWN, LEAST, MOST, FINE = range(5)
SWEEPS = 6


@numba.njit(cache=True, error_model="numpy")
def heights(parts: Floats, prices: Floats) -> Floats:
    """The Hamiltonian from its smooth part and the drifts: (copies, points, 1 + states)."""
    found = np.empty(parts.shape[:2])
    for copy in range(parts.shape[0]):
        for n in range(parts.shape[1]):
            height = parts[copy, n, 0]
            for k in range(prices.shape[1]):
                drift = parts[copy, n, k + 1]
                height += drift * (prices[n, k, UP] if drift > 0 else prices[n, k, DOWN])
                beyond = max(prices[n, k, LEAST] - drift, drift - prices[n, k, MOST])
                if beyond > 0:
                    height -= beyond * prices[n, k, FINE]
            found[copy, n] = height if abs(height) < np.inf else -np.inf
    return found


@numba.njit(cache=True, error_model="numpy")
def best_steps(
    drifts: Floats, slopes: Floats, bends: Floats, prices: Floats, low: Floats, high: Floats
) -> Floats:
    """Climb each expansion within its box, along each control and along each corner's ridge.

    `slopes` is (points, 1 + states, controls), and `bends` (points, controls, controls).
    """
    points, controls = low.shape
    states = prices.shape[1]
    steps, way = np.zeros((points, controls)), np.zeros(controls)
    drift, turn = np.zeros(states), np.zeros(states)
    for n in range(points):
        for k in range(states):
            drift[k] = drifts[n, k]
        for _ in range(SWEEPS if controls > 1 else 1):
            for one in range(controls):
                for line in range(1 + one * states):
                    for j in range(controls):
                        way[j] = 0.0
                    way[one] = 1.0
                    if line:
                        other, k = (line - 1) // states, (line - 1) % states
                        way[other] = -slopes[n, k + 1, one] / slopes[n, k + 1, other]
                        if not 0 < abs(way[other]) < np.inf:
                            continue
                    first, last, slope, bend = -np.inf, np.inf, 0.0, 0.0
                    for j in range(controls):
                        if way[j] != 0:
                            a = (low[n, j] - steps[n, j]) / way[j]
                            b = (high[n, j] - steps[n, j]) / way[j]
                            first, last = max(first, min(a, b)), min(last, max(a, b))
                            slope += way[j] * slopes[n, 0, j]
                            for i in range(controls):
                                slope += way[j] * bends[n, j, i] * steps[n, i]
                                bend += way[j] * bends[n, j, i] * way[i]
                    for k in range(states):
                        turn[k] = 0.0
                        for j in range(controls):
                            turn[k] += slopes[n, k + 1, j] * way[j]
                    ahead, gain = _walk(slope, bend, drift, turn, prices[n], last, 1.0)
                    behind, rival = _walk(slope, bend, drift, turn, prices[n], -first, -1.0)
                    length = -behind if rival > gain else ahead
                    for j in range(controls):
                        steps[n, j] += length * way[j]
                    for k in range(states):
                        drift[k] += length * turn[k]
    return steps


@numba.njit(cache=True, error_model="numpy")
def _walk(
    slope: float, bend: float, drift: Floats, turn: Floats, prices: Floats, end: float, sign: float
) -> tuple[float, float]:
    """The best length up to `end` in one direction, and its gain, from corner to corner."""
    here, height, best, top = 0.0, 0.0, 0.0, 0.0
    while here < end:
        stop = end
        for k in range(len(drift)):
            for corner in (0.0, prices[k, LEAST], prices[k, MOST]):
                length = (corner - drift[k]) / (sign * turn[k])
                if here < length < stop:
                    stop = length
        rise = sign * slope + bend * here
        for k in range(len(drift)):
            middle = drift[k] + sign * turn[k] * (here + stop) / 2
            price = prices[k, UP] if middle > 0 else prices[k, DOWN]
            if middle < prices[k, LEAST]:
                price += prices[k, FINE]
            elif middle > prices[k, MOST]:
                price -= prices[k, FINE]
            rise += sign * turn[k] * price
        width = stop - here
        length = min(max(-rise / bend, 0.0), width) if bend < 0 else width
        peak = height + length * (rise + bend * length / 2)
        if peak > top:
            best, top = here + length, peak
        here, height = stop, height + width * (rise + bend * width / 2)
    return best, top
