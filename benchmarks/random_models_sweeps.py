"""Upwind grids for epidemics, in s and y = log i, solved line by line in the order that s falls."""

import numpy as np
from numba import njit
from random_models_richardson import Grid

# Paths dive far below the asked range between waves, and after a hard lockdown.
DEEPEST_LOG = -60.0


def activity_grids(*, finest, **rates) -> list[Grid]:
    """The value, and the activity a that scales infections by a², for the rates of `_activity`."""
    grids = []
    for cells in (finest // 4, finest // 2, finest):
        s, y = np.linspace(0, 1, cells + 1), _log_infected(2 * cells)
        value = np.zeros((len(s), len(y)))
        if grids and rates["waning"]:
            value[::2, ::2] = grids[-1].fields["value"]
            value[1::2] = (value[:-1:2] + value[2::2]) / 2
            value[:, 1::2] = (value[:, :-1:2] + value[:, 2::2]) / 2
        activity = _activity(value, s, y, **{name: float(v) for name, v in rates.items()})
        grids.append(Grid([s, y], {"value": value, "activity": activity}))
    return grids


def effort_grids(*, finest, max_rate, **rates) -> list[Grid]:
    """The value and the effort, when the transmission rate b is a third state."""
    grids = []
    for cells in (finest // 4, finest // 2, finest):
        s, y = np.linspace(0, 1, cells + 1), _log_infected(2 * cells)
        b = np.linspace(0, max_rate, cells // 4 + 1)
        value, effort = _effort(s, y, b, **{name: float(v) for name, v in rates.items()})
        grids.append(Grid([s, y, b], {"value": value, "effort": effort}))
    return grids


def _log_infected(cells):
    return 2 - np.geomspace(2 - DEEPEST_LOG, 2, cells + 1)


@njit(cache=True, error_model="numpy")
def _evaluate(line, down, up, leaving, reward):
    """Put a policy's value in the line, by Thomas's algorithm. Returns the largest change."""
    ratio = carried = 0.0
    for k in range(len(line)):
        pivot = 1 / (leaving[k] + up[k] + down[k] * (1 - ratio))
        ratio, carried = up[k] * pivot, (reward[k] + down[k] * carried) * pivot
        up[k], reward[k] = ratio, carried
    change = new = 0.0
    for k in range(len(line) - 1, -1, -1):
        new = reward[k] + up[k] * new
        change = max(change, abs(new - line[k]))
        line[k] = new
    return change


@njit(cache=True, error_model="numpy")
def _activity(value, s, y, beta, gamma, waning, discount, harm, crowding, theta, least):
    """Infections cost harm·i + crowding·i², and activity lies between `least` and 1.

    Each person in s + i loses (1 − a) / theta, or a − 1 − log a if theta is zero.
    """
    activity, i, ds = np.ones_like(value), np.exp(y), s[1] - s[0]
    top, last = len(y) - 1, len(s) - 1
    down, up, leaving, reward = np.zeros((4, len(y)))
    per_y = np.zeros(len(y) + 1)
    per_y[1:-1] = 1 / np.diff(y)

    def improve(j):
        for k in range(top + 1):
            here, people, contacts = value[j, k], s[j] + i[k], beta * s[j]
            fewer, more = value[max(j - 1, 0), k], value[min(j + 1, last), k]
            lower, higher = value[j, max(k - 1, 0)] - here, value[j, min(k + 1, top)] - here
            inflow = waning * max(1 - people, 0.0)
            # Each drift changes sign at one activity, and between those the best is a formula.
            turn_y = min(max(np.sqrt(gamma / (contacts + 1e-300)), least), 1.0)
            turn_s = min(max(np.sqrt(inflow / (contacts * i[k] + 1e-300)), least), 1.0)
            edges, best = (least, min(turn_y, turn_s), max(turn_y, turn_s), 1.0), -np.inf
            for n in range(3):
                if edges[n] == edges[n + 1]:
                    continue
                by_y = higher * per_y[k + 1] if edges[n] >= turn_y else -lower * per_y[k]
                by_s = (here - fewer if edges[n] >= turn_s else more - here) / ds
                price = max(contacts * (i[k] * by_s - by_y) / people, 1e-300)
                a = 1 / (2 * theta * price) if theta else 2 / (1 + np.sqrt(1 + 8 * price))
                a = min(max(a, edges[n]), edges[n + 1])
                payoff = people * ((a - 1) / theta if theta else np.log(a) - a + 1)
                growth, filling = contacts * a * a - gamma, inflow - contacts * i[k] * a * a
                gain = payoff + growth * by_y + filling * by_s
                if gain > best:
                    best, activity[j, k] = gain, a
                    down[k], up[k] = max(-growth, 0) * per_y[k], max(growth, 0) * per_y[k + 1]
                    leaving[k] = discount + abs(filling) / ds
                    reward[k] = payoff - (harm + crowding * i[k]) * i[k]
                    reward[k] += abs(filling) / ds * (more if filling > 0 else fewer)
        return _evaluate(value[j], down, up, leaving, reward)

    size = (harm + crowding) / gamma
    if not waning:  # then s only falls, and one pass is enough
        for j in range(last + 1):
            if j > 1:
                value[j] = 2 * value[j - 1] - value[j - 2]
            rounds = 0
            while improve(j) > 1e-10 * size:
                rounds += 1
                if rounds > 5000:
                    raise ArithmeticError("A line of the epidemic's grid did not settle.")
        return activity
    for _ in range(500):
        change = 0.0
        for n in range(2 * last + 1):
            change = max(change, improve(min(n, 2 * last - n)))
        if change < 1e-7 * size:
            return activity
    raise ArithmeticError("The sweeps of the epidemic's grid did not settle.")


@njit(cache=True, error_model="numpy")
def _effort(s, y, b, recovery, natural_rate, reversion, volatility, tolerated, cap, discount):
    value, effort = np.zeros((2, len(s), len(y), len(b)))
    i, ds, db, top, last = np.exp(y), s[1] - s[0], b[1] - b[0], len(y) - 1, len(b) - 1
    down, up, leaving, reward = np.zeros((4, len(b)))
    spreading = (volatility * b * (b[-1] - b) / db) ** 2 / 2
    steering = reversion * natural_rate / db

    def improve(j, k):
        line = value[j, k]
        for m in range(last + 1):
            lower, higher = line[max(m - 1, 0)] - line[m], line[min(m + 1, last)] - line[m]
            turn = 1 - b[m] / natural_rate  # the effort that holds b still
            rising = max(min(-steering * higher, turn, cap), 0.0)
            falling = min(max(steering * lower, turn, 0.0), cap)
            best = -np.inf
            for e in (rising, falling):
                rate = steering * (turn - e)
                gain = abs(rate) * (higher if rate > 0 else lower) - e * e / 2
                if gain > best:
                    best, effort[j, k, m] = gain, e
                    down[m], up[m] = spreading[m] + max(-rate, 0), spreading[m] + max(rate, 0)
            growth = b[m] * s[j] - recovery
            towards = min(k + 1, top) if growth > 0 else max(k - 1, 0)
            along_y = 0.0 if towards == k else growth / (y[towards] - y[k])
            along_s = b[m] * s[j] * i[k] / ds
            leaving[m] = discount + along_y + along_s
            reward[m] = along_y * value[j, towards, m] + along_s * value[max(j - 1, 0), k, m]
            reward[m] -= (i[k] / tolerated) ** 2 + effort[j, k, m] ** 2 / 2
        return _evaluate(line, down, up, leaving, reward)

    for j in range(len(s)):
        if j > 1:
            value[j] = 2 * value[j - 1] - value[j - 2]
        change, rounds = np.inf, 0
        while change > 1e-6:
            change, rounds = 0.0, rounds + 1
            for n in range(2 * top + 1):
                change = max(change, improve(j, min(n, 2 * top - n)))
            if rounds > 5000:
                raise ArithmeticError("A slice of the epidemic's grid did not settle.")
    return value, effort
