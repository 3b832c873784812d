"""Fixed-effects logit, truncated Poisson and hurdle models, by conditioning on each unit's sum."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import gammaln

from epiecon.estimators.absorbing import find_basis
from epiecon.estimators.conditioning import condition
from epiecon.estimators.convolution import convolution_check, moments_by_convolution
from epiecon.estimators.fit import Fit, Request, score_check
from epiecon.estimators.formula import Grouping
from epiecon.estimators.newton import Point, maximise
from epiecon.estimators.pruning import SEPARATED, Sides, prune_groups, unseparated_design
from epiecon.estimators.sample import Sample, describe_dropped, renumbered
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
    sample.binary(request.formula.outcome)
    return _extensive(sample, request)


def fit_truncated_poisson(sample: Sample, request: Request) -> Fit:
    outcome = request.formula.outcome
    counts = sample.counts(outcome)
    sample.refuse(outcome, counts > MAX_COUNT, f"the limit is {MAX_COUNT:,}")
    sample = prune_groups(sample.without(counts == 0, "zero count"), [_unit(request)])
    fit = _fit(False, sample, request, lambda rows: -1.0 * (rows.numbers(outcome) == 1))
    # Units whose counts are all 1 add nothing to the likelihood, but belong to the sample.
    units = sample.codes(_unit(request))
    used = np.searchsorted(sample.rows, fit.sample.rows)
    idle = (np.bincount(units, sample.numbers(outcome) - 1) == 0)[units]
    idle[used] = True
    kept = sample.without(~idle, SEPARATED)
    whole = _widened(fit, kept, request)
    sizes = {"n_informative": len(fit.sample), "n_units_informative": fit.statistics["n_units"]}
    # As is usual, the multinomial coefficient is left out.
    totals = np.bincount(kept.codes(_unit(request)), kept.numbers(outcome))
    loglik = fit.statistics["loglik"] - gammaln(totals + 1).sum()
    return replace(whole, statistics={**whole.statistics, **sizes, "loglik": loglik})


def fit_hurdle(sample: Sample, request: Request) -> Fit:
    """Both margins at once, so that robust errors hold their covariance."""
    sample.counts(request.formula.outcome)
    parts = {}
    for margin, solver in (("extensive", _extensive), ("intensive", fit_truncated_poisson)):
        try:
            parts[margin] = solver(replace(sample, dropped={}), request)
        except InputError as error:
            raise InputError(f"In the {margin} margin: {error}") from None
    used = np.isin(sample.rows, np.concatenate([fit.sample.rows for fit in parts.values()]))
    sample = sample.without(~used, "of no use to either margin")
    fits = [_widened(fit, sample, request) for fit in parts.values()]
    return Fit(
        sample,
        [f"{margin}_{name}" for margin, fit in parts.items() for name in fit.names],
        [f"{margin}_{name}" for margin, fit in parts.items() for name in fit.collinear],
        block_diag(*(fit.transform for fit in fits)),
        np.concatenate([fit.solution for fit in fits]),
        block_diag(*(fit.information for fit in fits)),
        lambda: np.hstack([fit.scores() for fit in fits]),
        [replace(c, name=f"{margin} {c.name}") for margin, f in parts.items() for c in f.checks],
        {f"n_{margin}": len(fit.sample) for margin, fit in parts.items()}
        | {"n_units": fits[0].statistics["n_units"]}
        | {"loglik": sum(fit.statistics["loglik"] for fit in fits)},
        [
            f"{margin.capitalize()} margin. {describe_dropped(fit.sample.dropped)}"
            for margin, fit in parts.items()
            if fit.sample.dropped
        ],
        fits[0].units,
    )


def _unit(request: Request) -> Grouping:
    if len(request.formula.effects) != 1:
        raise InputError(
            "A conditional likelihood removes exactly one fixed effect, as in 'y ~ x | person'. "
            "Put any other among the regressors, as in 'y ~ x + C(year) | person'."
        )
    return request.formula.effects[0]


def _extensive(sample: Sample, request: Request) -> Fit:
    outcome = request.formula.outcome
    return _fit(True, sample, request, lambda rows: 2.0 * (rows.numbers(outcome) > 0) - 1)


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
        1.0 * (observed > 0) if is_binary else observed - 1,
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


def _widened(fit: Fit, sample: Sample, request: Request) -> Fit:
    """The same fit on a larger sample, whose other units have a score of 0."""
    units = sample.codes(_unit(request))
    own = units[np.searchsorted(sample.rows, fit.sample.rows)]
    scores = np.zeros((int(units.max()) + 1, len(fit.solution)))
    scores[own] = fit.scores()[renumbered(own)]
    statistics = {**fit.statistics, "n_units": len(scores)}
    return replace(fit, sample=sample, units=units, scores=lambda: scores, statistics=statistics)
