"""Fixed-effects logit and truncated Poisson models, by conditioning on each unit's sum."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from epiecon.estimators.absorbing import find_basis
from epiecon.estimators.conditional_likelihood import condition
from epiecon.estimators.convolution import convolution_check, moments_by_convolution
from epiecon.estimators.equation import Equation
from epiecon.estimators.fit import Fit, Request, score_check
from epiecon.estimators.formula import Grouping
from epiecon.estimators.newton import Point, maximise
from epiecon.estimators.pruning import SEPARATED, Sides, prune_groups, unseparated_design
from epiecon.estimators.responses import Ratios
from epiecon.estimators.sample import Sample
from epiecon.runs.checks import Check
from epiecon.runs.errors import InputError

MAX_COUNT = 10**7
_UNITS_CONVOLVED = 12


@dataclass(frozen=True)
class Panel:
    """Rows in the order of their units. A truncated count is given as its excess over 1."""

    is_binary: bool
    starts: np.ndarray
    outcome: np.ndarray
    columns: np.ndarray
    offset: np.ndarray
    copies: np.ndarray
    """How many identical units each one stands for."""

    def evaluate(self, solution: np.ndarray) -> Point:
        index = self.columns @ solution + self.offset
        loglik, scores, information, effects = condition(
            self.is_binary, self.starts, self.outcome, index, self.columns, self.copies
        )
        return Point(loglik, self.copies @ scores, information, (scores, effects))


def fit_clogit(sample: Sample, request: Request) -> Fit:
    outcome = request.formula.outcome
    sample.binary(outcome)
    return _fit(True, sample, request, lambda rows: 2 * rows.numbers(outcome) - 1)


def fit_positive_counts(sample: Sample, request: Request) -> Fit:
    outcome = request.formula.outcome
    sample.refuse(outcome, sample.numbers(outcome) > MAX_COUNT, f"the limit is {MAX_COUNT:,}")
    sample = prune_groups(sample, [_unit(request)])
    fit = _fit(False, sample, request, lambda rows: -1.0 * (rows.numbers(outcome) == 1))
    # Units whose counts are all 1 add nothing to the likelihood, but belong to the sample.
    units = sample.codes(_unit(request))
    used = np.searchsorted(sample.rows, fit.sample.rows)
    idle = (np.bincount(units, sample.numbers(outcome) - 1) == 0)[units]
    idle[used] = True
    kept = sample.without(~idle, SEPARATED)
    units = kept.codes(_unit(request))
    totals = np.bincount(units, kept.numbers(outcome))
    statistics = {
        "n_units": len(totals),
        # As is usual, the multinomial coefficient is left out.
        "loglik": fit.statistics["loglik"] - gammaln(totals + 1).sum(),
        "n_informative": len(fit.sample),
        "n_units_informative": fit.statistics["n_units"],
    }
    return replace(fit.widened(kept, units), statistics=statistics)


def _unit(request: Request) -> Grouping:
    if len(request.formula.effects) != 1:
        raise InputError(
            "A conditional likelihood removes exactly one fixed effect, as in 'y ~ x | person'. "
            "Put any other among the regressors, as in 'y ~ x + C(year) | person'."
        )
    return request.formula.effects[0]


def _fit(is_binary: bool, sample: Sample, request: Request, sides: Sides) -> Fit:
    formula, unit = request.formula, _unit(request)
    sample, design = unseparated_design(sample, formula.regressors.terms, sides, effects=[unit])
    units = sample.codes(unit)
    basis = find_basis(design, [units])
    order, sizes = np.argsort(units, kind="stable"), np.bincount(units)
    observed = sample.numbers(formula.outcome)[order]
    panel = Panel(
        is_binary,
        np.append(0, np.cumsum(sizes)),
        observed if is_binary else observed - 1,
        np.ascontiguousarray(basis.values[order]),
        sample.total(formula.regressors.offsets)[order],
        np.ones(len(sizes)),
    )
    start = np.zeros(len(basis.names))
    solution, point = maximise(panel.evaluate, start, basis.transform, basis.names)
    # The checks start again from the user's own columns.
    own = design.values[:, basis.kept][order]
    own = np.ascontiguousarray(own - np.repeat(own[panel.starts[:-1]], sizes, axis=0))
    raw, coefficients = replace(panel, columns=own), basis.transform @ solution
    again = raw.evaluate(coefficients)
    direction = basis.transform @ np.cos(np.arange(len(solution)))
    return Fit(
        sample,
        basis.names,
        basis.collinear,
        basis.transform,
        solution,
        point.information,
        lambda: point.detail[0],
        [
            score_check(again.score, basis.transform, point.information),
            _against_convolution(raw, coefficients, direction, again),
        ],
        {"n_units": len(sizes), "loglik": point.loglik},
        units=units,
        equations=[Equation.of(sample, design, basis, formula)],
        response=Ratios(),
    )


def _against_convolution(
    panel: Panel, coefficients: np.ndarray, direction: np.ndarray, point: Point
) -> Check:
    scores, effects = point.detail
    totals, sizes = np.add.reduceat(panel.outcome, panel.starts[:-1]), np.diff(panel.starts)
    spread = np.linspace(0, len(sizes) - 1, _UNITS_CONVOLVED).astype(int)
    ours, convolved = [], []
    for unit in {*spread, totals.argmax(), sizes.argmax()}:
        rows = slice(*panel.starts[unit : unit + 2])
        outcome, columns, offset = panel.outcome[rows], panel.columns[rows], panel.offset[rows]
        starts = np.array([0, sizes[unit]])
        alone = Panel(panel.is_binary, starts, outcome, columns, offset, np.ones(1))
        information = alone.evaluate(coefficients).information
        ours.append((scores[unit] @ direction, direction @ information @ direction))
        index, along = columns @ coefficients + offset + effects[unit], columns @ direction
        along -= np.average(along, weights=outcome + 1)
        convolved.append(moments_by_convolution(panel.is_binary, outcome, index, along))
    return convolution_check(np.array(ours), np.array(convolved))
