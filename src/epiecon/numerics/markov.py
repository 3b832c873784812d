"""Finite Markov chains that stand in for a Gaussian AR(1) process with mean zero."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr


class Chain(NamedTuple):
    states: np.ndarray
    transition: np.ndarray
    """Rows are today's states, and sum to one."""


def tauchen(size: int, persistence: float, dispersion: float, width: float = 3.0) -> Chain:
    """Even states over ±`width` times `dispersion`, the process's stationary standard deviation.

    With persistence near one and few states the chain barely moves: prefer `rouwenhorst`.
    """
    states = _even_states(size, width * dispersion)
    edges = np.concatenate([[-np.inf], (states[1:] + states[:-1]) / 2, [np.inf]])
    shocks = (edges - persistence * states[:, None]) / (dispersion * np.sqrt(1 - persistence**2))
    # Each cell is measured from its own tail, so that tiny probabilities keep their digits.
    from_below, from_above = np.diff(ndtr(shocks)), -np.diff(ndtr(-shocks))
    return Chain(states, np.where(shocks[:, :-1] > 0, from_above, from_below))


def rouwenhorst(size: int, persistence: float, dispersion: float) -> Chain:
    """The chain with exactly this autocorrelation and stationary standard deviation."""
    stay = (1 + persistence) / 2
    transition = np.ones((size, size))
    # The state counts how many of size − 1 independent switches are on.
    for on in range(size):
        row = np.ones(1)
        for switch in range(size - 1):
            row = np.convolve(row, [1 - stay, stay] if switch < on else [stay, 1 - stay])
        transition[on] = row
    return Chain(_even_states(size, dispersion * np.sqrt(size - 1)), transition)


def stationary_distribution(transition: np.ndarray) -> np.ndarray:
    """By Grassmann-Taksar-Heyman elimination, which stays exact for chains that barely mix."""
    reduced = np.array(transition, dtype=float)
    for last in range(len(reduced) - 1, 0, -1):
        leaving = reduced[last, :last].sum()
        if leaving < np.finfo(float).tiny:
            raise ValueError("some states of the chain are never left")
        reduced[:last, last] /= leaving
        reduced[:last, :last] += np.outer(reduced[:last, last], reduced[last, :last])
    weights = np.ones(len(reduced))
    for state in range(1, len(reduced)):
        weights[state] = weights[:state] @ reduced[:state, state]
    return weights / weights.sum()


def _even_states(size: int, reach: float) -> np.ndarray:
    return np.linspace(-reach, reach, size) if size > 1 else np.zeros(1)
