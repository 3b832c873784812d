"""The law of independent Bernoulli or truncated Poisson outcomes, given their sum.

The unit's fixed effect cancels, so it is chosen to make the observed sum the expected one. The
probability of that sum is then far from 0, and Fourier inversion finds it without cancellation.
The nodes outnumber the sum's likely values, so the result is exact up to rounding.
"""

import cmath
import math

import numpy as np
from numba import njit

_NEGLIGIBLE = 1e-40


@njit(cache=True, error_model="numpy")
def condition(
    is_binary: bool,
    starts: np.ndarray,
    outcome: np.ndarray,
    index: np.ndarray,
    columns: np.ndarray,
    copies: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood (without log factorials), unit scores, information and unit effects.

    Unit u has the rows from starts[u] to starts[u + 1], and stands for copies[u] identical units.
    A truncated count is handled as its excess over 1, so that both kinds start at 0.
    """
    units, width = len(starts) - 1, columns.shape[1]
    scores, information = np.zeros((units, width)), np.zeros((width, width))
    effects, loglik = np.empty(units), 0.0
    rows = len(outcome)
    rates, tails, centres = np.empty(rows), np.empty(rows), np.empty(rows)
    shifts, spreads = np.empty(rows), np.empty(rows)
    means, variances = np.empty(rows, np.complex128), np.empty(rows, np.complex128)
    moved, mean_moved = np.empty(width, np.complex128), np.empty(width)
    second = np.empty((width, width))
    for unit in range(units):
        first, end = starts[unit], starts[unit + 1]
        total = 0.0
        for t in range(first, end):
            total += outcome[t]
        effects[unit], variance = _centring_effect(is_binary, index, first, end, total)
        for t in range(first, end):
            log_rate = max(index[t] + effects[unit], -300.0)
            rates[t] = math.exp(min(log_rate, 300.0))
            tails[t] = -math.expm1(-rates[t])
            centres[t] = _moments(is_binary, rates[t])[0]
            shifts[t] = spreads[t] = 0.0
            cumulant = (
                math.log1p(rates[t]) if is_binary else rates[t] + math.log(tails[t] / rates[t])
            )
            cumulant += max(log_rate - 300.0, 0.0)
            loglik += copies[unit] * (outcome[t] * (index[t] + effects[unit]) - cumulant)
        reach = 9 * math.sqrt(variance) + 18
        # An odd number of nodes misses the zeros of the generating functions.
        nodes = int(min(reach, end - first + 1) if is_binary else reach) | 1
        mass = 0.0
        mean_moved.fill(0.0)
        second.fill(0.0)
        for node in range(nodes // 2 + 1):
            angle = 2 * math.pi * node / nodes
            turn = complex(-2 * math.sin(angle / 2) ** 2, math.sin(angle))
            weight = cmath.exp(-2j * math.pi * (node * total % nodes) / nodes) * (1 + (node > 0))
            for t in range(first, end):
                factor, means[t], variances[t] = _at_node(is_binary, rates[t], tails[t], turn)
                weight *= factor
                if weight.real**2 + weight.imag**2 < _NEGLIGIBLE:
                    break
            else:
                mass += weight.real
                moved.fill(0.0)
                for t in range(first, end):
                    shift = means[t] - centres[t]
                    shifts[t] += (weight * shift).real
                    spreads[t] += (weight * variances[t]).real
                    for j in range(width):
                        moved[j] += columns[t, j] * shift
                for j in range(width):
                    weighted = weight * moved[j]
                    mean_moved[j] += weighted.real
                    for k in range(j + 1):
                        second[j, k] += (weighted * moved[k]).real
        loglik -= copies[unit] * math.log(mass / nodes)
        for j in range(width):
            for t in range(first, end):
                scores[unit, j] += columns[t, j] * (outcome[t] - centres[t] - shifts[t] / mass)
                for k in range(j + 1):
                    second[j, k] += spreads[t] * columns[t, j] * columns[t, k]
            for k in range(j + 1):
                moment = (second[j, k] - mean_moved[j] * mean_moved[k] / mass) / mass
                information[j, k] += copies[unit] * moment
                information[k, j] = information[j, k]
    return loglik, scores, information, effects


@njit(cache=True, error_model="numpy")
def _moments(is_binary: bool, rate: float) -> tuple[float, float]:
    """Mean and variance, given the odds or the Poisson rate."""
    if is_binary:
        return rate / (1 + rate), rate / (1 + rate) ** 2
    excess = rate / 2 + rate**2 / 12 if rate < 1e-4 else -rate / math.expm1(-rate) - 1
    return excess, (excess + 1) * (rate - excess)


@njit(cache=True, error_model="numpy")
def _centring_effect(
    is_binary: bool, index: np.ndarray, first: int, end: int, total: float
) -> tuple[float, float]:
    """The effect at which the expected sum is near `total`, and the sum's variance there."""
    least = most = index[first]
    for t in range(first, end):
        least, most = min(least, index[t]), max(most, index[t])
    share = total / (end - first)
    level = math.log(share / (1 - share) if is_binary else share)
    low, high = level - most - 1, level - least + 1
    effect, variance = (low + high) / 2, 0.0
    for _ in range(200):
        mean = variance = 0.0
        for t in range(first, end):
            moments = _moments(is_binary, math.exp(min(index[t] + effect, 300.0)))
            mean, variance = mean + moments[0], variance + moments[1]
        if abs(mean - total) < 0.05 * math.sqrt(variance) + 1e-9:
            break
        low, high = (effect, high) if mean < total else (low, effect)
        effect -= math.log(mean / total) * mean / variance
        if not low < effect < high:
            effect = (low + high) / 2
    return effect, variance


@njit(cache=True, error_model="numpy")
def _at_node(
    is_binary: bool, rate: float, tail: float, turn: complex
) -> tuple[complex, complex, complex]:
    """The generating function at z = 1 + turn, and the mean and variance at the rate times z."""
    turned = rate + rate * turn
    if is_binary:
        mean = turned / (1 + turned)
        return (1 + turned) / (1 + rate), mean, mean / (1 + turned)
    if rate < 1:
        # exp(w) − 1 = 2 exp(w/2) sinh(w/2) keeps its digits at small rates.
        grown = 2 * cmath.exp(turned / 2 - rate) * cmath.sinh(turned / 2)
        whole = grown + (1 - tail)
    else:
        whole = cmath.exp(rate * turn)
        grown = whole - math.exp(-rate)
    if grown.real**2 + grown.imag**2 < _NEGLIGIBLE * tail**2:
        return 0j, 0j, 0j
    mean = turned * whole / tail / (grown / tail)
    return grown / tail / (1 + turn), mean - 1, mean * (1 + turned - mean)
