"""Logit and Poisson with fixed effects: pyfixest's fit, confirmed by Newton steps.

pyfixest stops on the deviance, which goes flat at an optimum but also when a combination of
regressors and fixed effects runs off to infinity. A Newton step tells the two apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaln

from epiecon.estimators import fixest
from epiecon.estimators.absorbing import MAX_SWEEPS, absorb, quick_basis
from epiecon.estimators.fit import Fit, Request, effects_check, step_check
from epiecon.estimators.pruning import SEPARATED, separated_by_pairs, unseparated_design
from epiecon.estimators.sample import Sample
from epiecon.runs.errors import ConvergenceError

_MAX_STEPS = 100
_SETTLED = 1e-6
_HARMLESS = 1e-7
_MAX_INDEX = 300.0
_OVERDISPERSED = 1.5


@dataclass(frozen=True)
class _Likelihood:
    is_logit: bool
    outcome: np.ndarray
    weights: np.ndarray

    @property
    def side(self) -> np.ndarray:
        return _side(self.is_logit, self.outcome)

    def value(self, index: np.ndarray) -> float:
        with np.errstate(over="ignore"):
            cumulant = np.logaddexp(0, index) if self.is_logit else np.exp(index)
        return float(self.weights @ (self.outcome * index - cumulant))

    def residual_and_variance(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index = index.clip(-_MAX_INDEX, _MAX_INDEX)
        if not self.is_logit:
            mean = np.exp(index)
            return self.outcome - mean, mean
        success, failure = expit(index), expit(-index)
        return np.where(self.outcome == 1, failure, -success), success * failure


@dataclass(frozen=True)
class _Optimum:
    solution: np.ndarray
    index: np.ndarray
    columns: np.ndarray
    """Free of the fixed effects, under the weights of the optimum."""


def fit_logit(sample: Sample, request: Request) -> Fit:
    sample.binary(request.formula.outcome)
    return _fit("logit", sample, request)


def fit_poisson(sample: Sample, request: Request) -> Fit:
    outcome = request.formula.outcome
    sample.refuse(outcome, sample.numbers(outcome) < 0, "a count cannot be negative")
    return _fit("poisson", sample, request)


def _fit(family: str, sample: Sample, request: Request) -> Fit:
    formula, is_logit = request.formula, family == "logit"
    while True:
        sample, design = unseparated_design(
            sample,
            formula.regressors.terms,
            lambda rows: _side(is_logit, rows.numbers(formula.outcome)),
            effects=formula.effects,
            intercept=formula.regressors.intercept,
        )
        groups = [sample.codes(effect) for effect in formula.effects]
        basis = quick_basis(design, groups)
        outcome, given = sample.numbers(formula.outcome), request.row_weights(sample)
        offset = sample.total(formula.regressors.offsets)
        start = fixest.fit_glm(family, outcome, basis.values, groups, given, offset)
        if start is None:
            # The usual cause is found far sooner on a graph than by Newton steps.
            separated = separated_by_pairs(groups, _side(is_logit, outcome))
            if separated.any():
                sample = sample.without(separated, SEPARATED)
                continue
            has_level = not is_logit and bool(groups)
            level = np.log(outcome.sum() / np.exp(offset).sum()) if has_level else 0.0
            start = np.zeros(len(basis.names)), offset + level
        weights = np.ones(len(sample)) if given is None else given
        likelihood = _Likelihood(is_logit, outcome, weights)
        optimum = _settle(likelihood, basis.values, groups, *start)
        if isinstance(optimum, _Optimum):
            break
        sample = sample.without(optimum, SEPARATED)

    residual, variance = likelihood.residual_and_variance(optimum.index)
    columns, curvature = optimum.columns, weights * variance
    information = columns.T @ (curvature[:, None] * columns)
    # What the user's own columns leave of the index must be fixed effects and nothing else.
    coefficients = basis.transform @ optimum.solution
    effects = optimum.index - offset - design.values[:, basis.kept] @ coefficients
    effects -= effects.mean() if groups else 0.0
    step = np.linalg.solve(information, columns.T @ (weights * residual + curvature * effects))
    constant = 0.0 if is_logit else weights @ gammaln(outcome + 1)
    return Fit(
        sample,
        basis.names,
        basis.collinear,
        basis.transform,
        optimum.solution,
        information,
        lambda: columns * (weights * residual)[:, None],
        [step_check(step), *effects_check(groups, weights * residual, curvature)],
        {"loglik": likelihood.value(optimum.index) - constant},
        _doubts(request, likelihood, residual**2 / variance),
        fitted=outcome - residual if is_logit else variance,
    )


def _side(is_logit: bool, outcome: np.ndarray) -> np.ndarray:
    return 2 * outcome - 1 if is_logit else -1.0 * (outcome == 0)


def _settle(
    likelihood: _Likelihood,
    columns: np.ndarray,
    groups: Sequence[np.ndarray],
    solution: np.ndarray,
    index: np.ndarray,
) -> _Optimum | np.ndarray:
    """The optimum, or else the rows that are separated."""
    sweeps = MAX_SWEEPS
    for _ in range(_MAX_STEPS):
        residual, variance = likelihood.residual_and_variance(index)
        working, curvature = residual / variance, likelihood.weights * variance
        within = absorb(np.vstack([working, columns.T]).T, groups, curvature, sweeps)
        columns = within[:, 1:]
        moments = within.T @ (curvature[:, None] * columns)
        step = np.linalg.lstsq(moments[1:], moments[0], rcond=1e-15)[0]
        change = working - within[:, 0] + columns @ step
        if (np.abs(change) < _SETTLED + 1e-13 * np.abs(working)).all():
            if np.linalg.cond(moments[1:]) > 1e14:
                break
            return _Optimum(solution + step, index + change, columns)
        # A direction that helps some rows and harms none proves that those are separated.
        largest, side = np.abs(change).max(), likelihood.side
        gain = np.where(side == 0, -np.abs(change), side * change) / largest
        harm = -gain.min()
        if largest > 0.1 and harm < _HARMLESS:
            return gain > 1e-3
        # Near such a proof, projections would crawl and take that for convergence.
        sweeps = 1 if largest > 0.5 and harm < 0.05 else MAX_SWEEPS
        length = 1.0 if largest < 0.01 else _step_length(likelihood, index, change)
        solution, index = solution + length * step, index + length * change
    raise ConvergenceError(
        f"The fit did not converge: its last step still moved the index by "
        f"{np.abs(change).max():.1e}, against a tolerance of {_SETTLED:.0e}. The regressors nearly "
        "predict the outcome: drop rare dummies or extreme values, or use coarser fixed effects."
    )


def _step_length(likelihood: _Likelihood, index: np.ndarray, change: np.ndarray) -> float:
    value, length = likelihood.value(index), 1.0
    while length > 1e-30:
        if likelihood.value(index + length * change) >= value - 1e-12 * abs(value):
            break
        length /= 2
    return length


def _doubts(request: Request, likelihood: _Likelihood, pearson: np.ndarray) -> list[str]:
    if request.robust or request.clusters:
        return []
    advice = "Cluster them, or ask for robust ones."
    if request.weights is not None:
        return [f"Model-based errors take the weights as numbers of identical rows. {advice}"]
    is_count = not (likelihood.outcome % 1).any()
    if not likelihood.is_logit and (pearson.mean() > _OVERDISPERSED or not is_count):
        return [f"The outcome's variance is not Poisson, so model-based errors mislead. {advice}"]
    return []
