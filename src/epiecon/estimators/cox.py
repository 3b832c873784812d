"""Cox's proportional hazards, with strata and right censoring."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from epiecon.estimators.absorbing import find_basis
from epiecon.estimators.baseline import with_cumulative_hazards
from epiecon.estimators.fit import Fit, Request, score_check
from epiecon.estimators.newton import maximise
from epiecon.estimators.pruning import unseparated_design
from epiecon.estimators.risk_sets import PartialLikelihood, RiskSets, martingale_residuals
from epiecon.estimators.sample import Sample
from epiecon.runs.errors import InputError

_TIES = ("efron", "breslow")
_LARGEST_INDEX = 300.0


def fit_cox(sample: Sample, request: Request) -> Fit:
    formula, event, efron = request.formula, request.event, request.ties == "efron"
    if event is None:
        raise InputError("cox needs --event COL: 1 if the duration ends in the event, else 0.")
    if request.ties not in _TIES:
        raise InputError(f"ties cannot be '{request.ties}'. Choose from: {', '.join(_TIES)}.")
    sample.refuse(formula.outcome, sample.numbers(formula.outcome) < 0, "time cannot be negative")
    if not sample.binary(event).any():
        raise InputError(f"There are no events: '{event.text}' is always 0.")
    terms = formula.regressors.terms
    sample, design = unseparated_design(
        sample, terms, lambda r: r.numbers(event) - 1, absorbed=True
    )
    grouping = tuple(name for effect in formula.effects for name in effect)
    strata = sample.codes(grouping)
    durations, died = sample.numbers(formula.outcome), sample.numbers(event) == 1
    sets = RiskSets.build(strata, durations, died, efron)
    own = replace(design, values=design.values.T.take(sets.rows, axis=1).T)
    owners = np.unique(sets.strata, return_inverse=True)[1][sets.cells]
    basis = find_basis(own, [owners])
    offset = sample.total(formula.regressors.offsets)
    likelihood = PartialLikelihood(sets, basis.values, (offset - offset.mean())[sets.rows])
    start = np.zeros(len(basis.names))
    solution, point = maximise(likelihood.evaluate, start, basis.transform, basis.names)

    coefficients = np.zeros(len(design.names))
    coefficients[basis.kept] = basis.transform @ solution
    index = design.values @ coefficients + offset
    score = martingale_residuals(strata, durations, died, index, efron) @ design.values

    def scores() -> np.ndarray:
        residuals = np.zeros((len(sample), len(solution)))
        residuals[sets.rows] = likelihood.score_residuals(point)
        return residuals

    notes, baseline = [], None
    if np.abs(index).max() < _LARGEST_INDEX:
        last = sets.rows[sets.events[np.cumsum(np.bincount(sets.cells[sets.events])) - 1]]
        labels = sample.labels(grouping, last) if grouping else "all"
        jumps, gradient = _jumps(sets, own.values, np.exp(index[sets.rows]), efron)
        jumps = pd.DataFrame({"stratum": labels, "time": durations[last], **jumps})
        order = np.lexsort((durations[last], sets.strata))
        jumps, gradient = jumps.iloc[order].reset_index(drop=True), gradient[order][:, basis.kept]
        baseline = partial(with_cumulative_hazards, jumps, sets.strata[order], gradient)
    else:
        notes.append("There is no baseline hazard, as 0 is too far from the data: centre them.")
    return Fit(
        sample,
        basis.names,
        basis.collinear,
        basis.transform,
        solution,
        point.information,
        scores,
        [score_check(score[basis.kept], basis.transform, point.information)],
        {"n_events": int(died.sum()), "n_strata": int(strata.max()) + 1, "loglik": point.loglik},
        notes,
        baseline=baseline,
    )


def _jumps(
    sets: RiskSets, columns: np.ndarray, risks: np.ndarray, efron: bool
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The baseline hazard of each cell, and its gradient in the coefficients."""
    tied = sets.cells[sets.events]
    totals = sets.over_risk_set(np.add.reduceat(risks, sets.starts[:-1]))
    sums = np.column_stack([np.add.reduceat(risks * c, sets.starts[:-1]) for c in columns.T])
    events, at_risk = np.bincount(tied), sets.over_risk_set(np.diff(sets.starts))
    jumps = {"at_risk": at_risk, "events": events, "hazard": events / totals}
    if efron:
        gone = sets.departed * np.bincount(tied, risks[sets.events])[tied]
        jumps["hazard_efron"] = np.bincount(tied, 1 / (totals[tied] - gone))
    return jumps, -jumps["hazard"][:, None] * (sets.over_risk_set(sums) / totals[:, None])
