"""Logit, Poisson and negative binomial models with fixed effects, and the pooled truncated one."""

from dataclasses import replace

import numpy as np

from epiecon.estimators import dispersion
from epiecon.estimators.absorbing import absorb, quick_basis
from epiecon.estimators.equation import Absorbed, Equation
from epiecon.estimators.families import Family, Logit, TruncatedPoisson
from epiecon.estimators.fit import Fit, Request, effects_check, step_check
from epiecon.estimators.pruning import SEPARATED, unseparated_design
from epiecon.estimators.responses import Mean
from epiecon.estimators.reweighting import Likelihood, Optimum, first_guess, settle
from epiecon.estimators.sample import Sample
from epiecon.runs.checks import Check

_OVERDISPERSED = 1.5


def fit_logit(sample: Sample, request: Request) -> Fit:
    outcome = request.formula.outcome
    values = sample.numbers(outcome)
    sample.refuse(outcome, (values < 0) | (values > 1), "it must be 0 or 1, or a share between")
    fit = _fit(Logit(), sample, request)
    if not (values % 1).any():
        return fit
    note = f"'{outcome.text}' is a share, so this is a fractional logit."
    if request.robust is False and not request.clusters:
        note += " Model-based errors hold only if the weights are its numbers of trials."
    return replace(fit, notes=[note], robust=True)


def fit_poisson(sample: Sample, request: Request) -> Fit:
    outcome = request.formula.outcome
    sample.refuse(outcome, sample.numbers(outcome) < 0, "a count cannot be negative")
    return _fit(Family(), sample, request)


def fit_negbin(sample: Sample, request: Request) -> Fit:
    sample.counts(request.formula.outcome)
    return _fit(Family(), sample, request, overdispersed=True)


def fit_positive_counts(sample: Sample, request: Request) -> Fit:
    return _fit(TruncatedPoisson(), sample, request)


def _fit(family: Family, sample: Sample, request: Request, overdispersed: bool = False) -> Fit:
    formula = request.formula
    while True:
        sample, design = unseparated_design(
            sample,
            formula.regressors.terms,
            lambda rows: family.side(rows.numbers(formula.outcome)),
            effects=formula.effects,
            intercept=formula.regressors.intercept,
        )
        groups = [sample.codes(effect) for effect in formula.effects]
        basis = quick_basis(design, groups)
        outcome, given = sample.numbers(formula.outcome), request.row_weights(sample)
        offset = sample.total(formula.regressors.offsets)
        weights = np.ones(len(sample)) if given is None else given
        likelihood = Likelihood(family, outcome, weights, groups)
        start = first_guess(likelihood, basis.values, offset, design.intercept)
        optimum = settle(likelihood, start)
        if isinstance(optimum, Optimum):
            break
        sample = sample.without(optimum, SEPARATED)

    statistics: dict[str, float] = {}
    checks: list[Check] = []
    if overdispersed:
        likelihood, optimum = dispersion.with_dispersion(likelihood, optimum)
        statistics, checks = dispersion.report(likelihood, optimum.index)
    family, columns = likelihood.family, optimum.columns
    scores = weights * family.derivatives(outcome, optimum.index)[0]
    curvature = weights * family.information(optimum.index)
    if overdispersed:
        columns = absorb(columns.copy(), groups, curvature)
    information = columns.T @ (curvature[:, None] * columns)
    # What the user's own columns leave of the index must be fixed effects and nothing else.
    coefficients = basis.transform @ optimum.solution
    effects = optimum.index - offset - design.values[:, basis.kept] @ coefficients
    left = (
        absorb((effects - effects.mean())[:, None], groups, curvature)[:, 0] if groups else effects
    )
    step = np.linalg.solve(information, columns.T @ (scores + curvature * left))
    loglik = likelihood.value(optimum.index) + weights @ family.constant(outcome)
    absorbed = Absorbed(effects, curvature, scores) if groups else None
    return Fit(
        sample,
        basis.names,
        basis.collinear,
        basis.transform,
        optimum.solution,
        information,
        lambda: columns * scores[:, None],
        [step_check(step), *effects_check(groups, scores, curvature), *checks],
        {**statistics, "loglik": loglik},
        _doubts(request, likelihood, scores**2 / (weights * curvature)),
        fitted=family.mean(optimum.index),
        equations=[Equation.of(sample, design, basis, formula, absorbed)],
        response=Mean(family),
    )


def _doubts(request: Request, likelihood: Likelihood, pearson: np.ndarray) -> list[str]:
    if request.robust or request.clusters:
        return []
    advice = "Cluster them, or ask for robust ones."
    if request.weights is not None:
        return [f"Model-based errors take the weights as numbers of identical rows. {advice}"]
    is_count = not (likelihood.outcome % 1).any()
    if type(likelihood.family) is Family and (pearson.mean() > _OVERDISPERSED or not is_count):
        return [f"The outcome's variance is not Poisson, so model-based errors mislead. {advice}"]
    return []
