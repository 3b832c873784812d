"""Dropping rows that say nothing about the coefficients, or that would send one to infinity.

A row's `side` is −1 if its outcome is the least that is possible, 1 if the greatest, and else 0.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epiecon.estimators.design import Design, build_design
from epiecon.estimators.elimination import dummies
from epiecon.estimators.formula import Grouping, Term
from epiecon.estimators.sample import Sample

SINGLETON = "singleton"
NO_VARIATION = "outcome constant in its group"
SEPARATED = "separation"
_SCREENED_ROWS = 4000
_PROGRAM_CELLS = 40_000

Sides = Callable[[Sample], np.ndarray]


def prune_groups(sample: Sample, effects: Sequence[Grouping], sides: Sides | None = None) -> Sample:
    """Drop singletons, and groups that lie on one side, until there are none."""
    groups = [sample.codes(effect) for effect in effects]
    side = None if sides is None else sides(sample)
    clean = position = 0
    while clean < len(groups):
        codes = groups[position % len(groups)]
        sizes = np.bincount(codes)
        single = sizes == 1
        idle = single if side is None else single | _one_sided(codes, sizes, side)
        clean, position = clean + 1, position + 1
        if idle.any():
            alone, unwanted = single[codes], idle[codes]
            sample = sample.without(alone, SINGLETON).without(unwanted[~alone], NO_VARIATION)
            wanted = ~unwanted
            groups = [codes[wanted] for codes in groups]
            side, clean = None if side is None else side[wanted], 1
    return sample


def unseparated_design(
    sample: Sample,
    terms: Sequence[Term],
    sides: Sides,
    *,
    effects: Sequence[Grouping] = (),
    intercept: bool = True,
    absorbed: bool = False,
) -> tuple[Sample, Design]:
    """Prune groups, and drop the rows whose outcome one column or one level gives away."""
    absorbed = absorbed or bool(effects)
    factors = [term[0] for term in terms if len(term) == 1 and sample.is_factor(term[0])]
    has_constant = intercept or absorbed
    while True:
        sample = prune_groups(sample, effects, sides)
        side = sides(sample)
        design = build_design(sample, terms, intercept=intercept, absorbed=absorbed)
        separated = np.zeros(len(sample), bool)
        for column in design.values.T:
            if _threshold(column[:_SCREENED_ROWS], side[:_SCREENED_ROWS]) is not None:
                separated |= _given_away(column, side, has_constant)
        for factor in factors:
            if has_constant and len(factor.omitted or ()) < 2:
                codes, _ = sample.factor(factor.node)
                separated |= _one_sided(codes, np.bincount(codes), side)[codes]
        if not separated.any():
            return sample, design
        if separated.all():
            reason = (
                f"{SEPARATED}: the regressors predict the outcome perfectly, or it never varies"
            )
            sample.without(separated, reason)
        sample = sample.without(separated, SEPARATED)


def separated_by_pairs(groups: Sequence[np.ndarray], side: np.ndarray) -> np.ndarray:
    """The rows that some two fixed effects separate.

    Each row bounds one group's effect by the other's: from below, from above, or both. The two can
    drift apart unless they lie on a common cycle of such bounds.
    """
    separated = np.zeros(len(side), bool)
    for first, second in combinations(groups, 2):
        second = second + first.max() + 1
        tails = np.append(first[side >= 0], second[side <= 0])
        heads = np.append(second[side >= 0], first[side <= 0])
        shape = (int(second.max()) + 1,) * 2
        bounds = sparse.coo_array((np.ones(len(tails)), (tails, heads)), shape)
        _, components = connected_components(bounds.tocsr(), connection="strong")
        separated |= components[first] != components[second]
    return separated


def separated_by_program(
    columns: np.ndarray, groups: Sequence[np.ndarray], side: np.ndarray
) -> np.ndarray | None:
    """All the separated rows, by a linear program; None if that would be slow, or is in doubt.

    It seeks the direction that helps the most rows, up to 1 each, and harms none.
    """
    from scipy.optimize import linprog

    if len(side) * (columns.shape[1] + len(groups)) > _PROGRAM_CELLS:
        return None
    moves = sparse.hstack([sparse.csr_array(columns), *([dummies(groups)] if groups else [])])
    rows, width = moves.shape
    gains = sparse.diags_array(np.where(side == 0, 1.0, side)) @ moves
    limits = sparse.hstack([-gains, sparse.eye_array(rows)], format="csr")
    edge, inner = np.flatnonzero(side), np.flatnonzero(side == 0)
    found = linprog(
        np.append(np.zeros(width), -np.ones(rows)),
        limits[edge],
        np.zeros(len(edge)),
        limits[inner],
        np.zeros(len(inner)),
        [(None, None)] * width + [(0, abs(each)) for each in side],
    )
    if not found.success:
        return None
    gain = gains @ found.x[:width]
    harm = np.where(side == 0, np.abs(gain), -gain).max()
    return gain > 0.5 if harm < 1e-7 else None


def _one_sided(codes: np.ndarray, sizes: np.ndarray, side: np.ndarray) -> np.ndarray:
    return (np.abs(np.bincount(codes, side)) == sizes) & (sizes > 0)


def _threshold(column: np.ndarray, side: np.ndarray) -> tuple[float, float] | None:
    """The range of values that have low outcomes only on one hand and high ones on the other."""
    low, high = column[side <= 0], column[side >= 0]
    for below, above in ((low, high), (high, low)):
        start, end = below.max(initial=-np.inf), above.min(initial=np.inf)
        if start <= end:
            return start, end
    return None


def _given_away(column: np.ndarray, side: np.ndarray, has_constant: bool) -> np.ndarray | bool:
    gap = _threshold(column, side)
    if gap is None:
        return False
    if has_constant:
        return column != gap[0] if gap[0] == gap[1] else True
    return column != 0 if gap[0] <= 0 <= gap[1] else False
