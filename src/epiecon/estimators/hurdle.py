"""Positive counts, and the hurdle model that adds whether there is any. Pooled, or within units."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from epiecon.estimators import glm
from epiecon.estimators.fit import Fit, Request
from epiecon.estimators.responses import HurdleMeans, Ratios
from epiecon.estimators.sample import Sample, describe_dropped
from epiecon.estimators.syntax import Node
from epiecon.runs.errors import InputError


def fit_truncated_poisson(sample: Sample, request: Request) -> Fit:
    sample = sample.without(sample.counts(request.formula.outcome) == 0, "zero count")
    if not request.formula.effects:
        return replace(glm.fit_positive_counts(sample, request), robust=True)
    from epiecon.estimators import conditional  # It loads numba.

    return replace(conditional.fit_positive_counts(sample, request), robust=True)


def fit_hurdle(sample: Sample, request: Request) -> Fit:
    """Both margins at once, so that robust errors hold their covariance."""
    sample.counts(request.formula.outcome)
    parts = {}
    for margin, solver in (("extensive", _fit_any), ("intensive", fit_truncated_poisson)):
        try:
            parts[margin] = solver(replace(sample, dropped={}), request)
        except InputError as error:
            raise InputError(f"In the {margin} margin: {error}") from None
    used = np.isin(sample.rows, np.concatenate([fit.sample.rows for fit in parts.values()]))
    sample = sample.without(~used, "of no use to either margin")
    units = sample.codes(request.formula.effects[0]) if request.formula.effects else None
    fits = [fit.widened(sample, units) for fit in parts.values()]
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
        | ({} if units is None else {"n_units": int(units.max()) + 1})
        | {"loglik": sum(fit.statistics["loglik"] for fit in fits)},
        [
            f"{margin.capitalize()} margin. {describe_dropped(fit.sample.dropped)}"
            for margin, fit in parts.items()
            if fit.sample.dropped
        ],
        units,
        robust=True,
        equations=[equation for fit in fits for equation in fit.equations],
        response=HurdleMeans() if units is None else Ratios(tuple(f"{m}_ratio" for m in parts)),
    )


def _fit_any(sample: Sample, request: Request) -> Fit:
    formula = request.formula
    positive = Node(">", "", (formula.outcome, Node("number", "0")), f"{formula.outcome.text} > 0")
    request = replace(request, formula=replace(formula, outcome=positive))
    if not formula.effects:
        return glm.fit_logit(sample, request)
    from epiecon.estimators import conditional

    return conditional.fit_clogit(sample, request)
