"""Newton's method for one linear index with fixed effects, as repeated weighted least squares.

A likelihood goes flat at an optimum, but also when some combination of regressors and fixed
effects runs off to infinity. The size of a Newton step tells the two apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epiecon.estimators.absorbing import MAX_SWEEPS, TOLERANCE, absorb
from epiecon.estimators.families import Family
from epiecon.estimators.pruning import separated_by_pairs, separated_by_program
from epiecon.runs.errors import ConvergenceError

_MAX_STEPS = 100
_PATIENCE = 15
"""Steps before separation is looked for by slower means."""
_SETTLED = 1e-6
_HARMLESS = 1e-7
_FAINT = 1e-9
"""A row with this share of the mean curvature may be separated without the steps showing it."""
_LARGEST_RESIDUAL = 1e6
_SAFE_MOVE = 5.0


@dataclass(frozen=True)
class Likelihood:
    family: Family
    outcome: np.ndarray
    weights: np.ndarray
    groups: Sequence[np.ndarray]

    def value(self, index: np.ndarray) -> float:
        """Up to a constant."""
        with np.errstate(over="ignore"):
            return float(self.weights @ self.family.kernel(self.outcome, index))


@dataclass(frozen=True)
class Optimum:
    solution: np.ndarray
    index: np.ndarray
    columns: np.ndarray
    """Free of the fixed effects, under the weights of the optimum."""


def first_guess(
    likelihood: Likelihood, columns: np.ndarray, offset: np.ndarray, intercept: bool
) -> Optimum:
    """No slopes, and effects that about match each group's mean outcome."""
    family, weights, index = likelihood.family, likelihood.weights, offset.copy()
    for codes in [np.zeros(len(index), int)] if intercept else likelihood.groups:
        sizes = np.bincount(codes, weights)
        with np.errstate(all="ignore"):
            seen, expected = (
                family.rough_index(np.bincount(codes, weights * values) / sizes)
                for values in (likelihood.outcome, family.mean(index))
            )
            index += np.nan_to_num(seen - expected, posinf=0, neginf=0)[codes]
    return Optimum(intercept * (index - offset) @ columns / len(index), index, columns)


def settle(likelihood: Likelihood, start: Optimum) -> Optimum | np.ndarray:
    """The optimum, or else rows that are separated."""
    solution, index, columns = start.solution, start.index, start.columns
    side, groups = likelihood.family.side(likelihood.outcome), likelihood.groups
    sweeps, tolerance = MAX_SWEEPS, 1e-3 if len(groups) > 1 else TOLERANCE
    is_searched = is_finite = False
    for count in range(_MAX_STEPS):
        residual, variance = likelihood.family.derivatives(likelihood.outcome, index)
        # A row far on the wrong side would swamp the digits of the others.
        variance = np.maximum(variance, np.abs(residual) / _LARGEST_RESIDUAL)
        working, curvature = residual / variance, likelihood.weights * variance
        within = absorb(np.vstack([working, columns.T]).T, groups, curvature, sweeps, tolerance)
        columns = within[:, 1:]
        moments = within.T @ (curvature[:, None] * columns)
        step = np.linalg.lstsq(moments[1:], moments[0], rcond=1e-15)[0]
        change = working - within[:, 0] + columns @ step
        largest, share = np.abs(change).max(), curvature / curvature.mean()
        # Rounding moves a faint row's index, which is harmless once no row can be separated.
        noise = 0.0
        if is_finite and np.abs(step).max() < _SETTLED:
            pulls = [
                np.bincount(g, curvature * working) / np.bincount(g, curvature) for g in groups
            ]
            noise = 1e-14 / share * all(np.abs(pull).max() < _SETTLED / 10 for pull in pulls)
        is_settled = tolerance == TOLERANCE and (np.abs(change) < _SETTLED + noise).all()
        # A direction that helps some rows and harms none proves that those are separated.
        gain = np.where(side == 0, -np.abs(change), side * change)
        harm = -gain.min()
        if largest > 0.1 and harm < _HARMLESS * largest:
            return gain > 1e-3 * largest
        is_suspect = share[side != 0].min(initial=1) < _FAINT if is_settled else count == _PATIENCE
        if is_suspect and not is_searched:
            separated, is_searched = separated_by_pairs(groups, side), True
            if not separated.any():
                found = separated_by_program(start.columns, groups, side)
                separated, is_finite = separated if found is None else found, found is not None
            if separated.any():
                return separated
        if is_settled:
            if np.linalg.cond(moments[1:]) > 1e14:
                break
            return Optimum(solution + step, index + change, columns)
        # Near such a proof, projections would crawl and take that for convergence.
        sweeps = 1 if largest > 0.5 and harm < 0.05 * largest and count > 5 else MAX_SWEEPS
        tolerance = TOLERANCE if largest < 1e-2 or count > 5 else min(tolerance, 1e-3 * largest**2)
        length = 1.0 if largest < 0.01 else _step_length(likelihood, index, change, gain)
        solution, index = solution + length * step, index + length * change
    raise ConvergenceError(
        f"The fit did not converge: its last step still moved the index by "
        f"{largest:.1e}, against a tolerance of {_SETTLED:.0e}. The regressors nearly "
        "predict the outcome: drop rare dummies or extreme values, or use coarser fixed effects."
    )


def _step_length(
    likelihood: Likelihood, index: np.ndarray, change: np.ndarray, gain: np.ndarray
) -> float:
    """A gain in the whole must not throw a small group far out, where its curvature is lost."""
    value = likelihood.value(index)
    length = 1 / max(1.0, (-gain / np.maximum(_SAFE_MOVE, np.abs(index))).max())
    while length > 1e-30:
        if likelihood.value(index + length * change) >= value - 1e-12 * abs(value):
            break
        length /= 2
    return length
