"""Cox's proportional hazards, with strata, weights, delayed entry and right censoring."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from epiecon.estimators import times
from epiecon.estimators.absorbing import Basis, find_basis
from epiecon.estimators.baseline import with_cumulative_hazards
from epiecon.estimators.equation import Equation
from epiecon.estimators.fit import Fit, Request, score_check
from epiecon.estimators.martingales import martingales
from epiecon.estimators.newton import SEPARATION_ADVICE, maximise
from epiecon.estimators.pruning import unseparated_design
from epiecon.estimators.responses import Ratios
from epiecon.estimators.risk_sets import PartialLikelihood, RiskSets, running_sums
from epiecon.estimators.sample import Sample
from epiecon.estimators.spells import Spells, without_rounding
from epiecon.estimators.syntax import Node, quoted
from epiecon.runs.checks import Check
from epiecon.runs.errors import InputError

_TIES = ("efron", "breslow")
_LARGEST_INDEX = 300.0
_ENTRY_ADVICE = " Or a term changes only with time, or late entrants have a vastly higher risk."


def fit_cox(sample: Sample, request: Request) -> Fit:
    formula, event, efron = request.formula, request.event, request.ties == "efron"
    if event is None:
        raise InputError("cox needs --event COL: 1 if the duration ends in the event, else 0.")
    if request.ties not in _TIES:
        raise InputError(f"ties cannot be '{request.ties}'. Choose from: {', '.join(_TIES)}.")
    timed, clock, notes = _timed(sample, request)
    _require_events(timed, event)
    terms = formula.regressors.terms
    sample, design = unseparated_design(timed, terms, lambda r: r.numbers(event) - 1, absorbed=True)
    clock = clock if sample is timed else clock[:, np.searchsorted(timed.rows, sample.rows)]
    grouping = tuple(name for effect in formula.effects for name in effect)
    given = request.row_weights(sample)
    spells = Spells(
        sample.codes(grouping),
        None if request.entry is None else clock[1],
        clock[0],
        sample.numbers(event) == 1,
        np.ones(len(sample)) if given is None else given,
    )
    sets = RiskSets.build(spells, efron)
    own = replace(design, values=design.values.T.take(sets.rows, axis=1).T)
    nothing = Basis(own.values, np.zeros((0, 0)), [], [], [])
    basis = find_basis(own, [sets.stretches[sets.cells]]) if design.names else nothing
    offset = sample.total(formula.regressors.offsets)
    likelihood = PartialLikelihood(sets, basis.values, (offset - offset.mean())[sets.rows])
    solution = np.zeros(len(basis.names))
    if basis.names:
        advice = SEPARATION_ADVICE + _ENTRY_ADVICE * (request.entry is not None)
        solution, point = maximise(
            likelihood.evaluate, solution, basis.transform, basis.names, advice
        )
    else:
        point = likelihood.evaluate(solution)

    coefficients = np.zeros(len(design.names))
    coefficients[basis.kept] = basis.transform @ solution
    index = design.values @ coefficients + offset
    again = martingales(spells, index, efron)
    score = (again.residuals @ design.values)[basis.kept]
    checks = [score_check(score, basis.transform, point.information)] if basis.names else []

    def scores() -> np.ndarray:
        residuals = np.zeros((len(sample), len(solution)))
        residuals[sets.rows] = likelihood.score_residuals(point)
        return residuals

    baseline = None
    if np.abs(index).max() < _LARGEST_INDEX:
        last = sets.rows[sets.events[np.cumsum(np.bincount(sets.cells[sets.events])) - 1]]
        labels = sample.labels(grouping, last) if grouping else "all"
        jumps, gradient = _jumps(sets, own.values, np.exp(index[sets.rows]), efron)
        jumps = pd.DataFrame({"stratum": labels, "time": spells.stop[last], **jumps})
        if given is None:
            jumps = jumps.astype({"at_risk": np.int64, "events": np.int64})
        order = np.lexsort((spells.stop[last], spells.strata[last]))
        jumps, gradient = jumps.iloc[order].reset_index(drop=True), gradient[order][:, basis.kept]
        is_plain = not basis.names and not formula.regressors.offsets
        strata = spells.strata[last][order]
        baseline = partial(with_cumulative_hazards, jumps, strata, gradient, is_plain)
        checks.append(_hazards_check(jumps["hazard"].to_numpy(), again.hazards))
    else:
        notes.append("There is no baseline hazard, as 0 is too far from the data: centre them.")
    sizes = {"n_events": int(spells.died.sum()), "n_strata": int(spells.strata.max()) + 1}
    return Fit(
        sample,
        basis.names,
        basis.collinear,
        basis.transform,
        solution,
        point.information,
        scores,
        checks,
        {**sizes, "loglik": point.loglik},
        notes,
        baseline=baseline,
        # As in R, weights that cannot be numbers of rows are taken as sampling weights.
        robust=bool((spells.weights % 1).any()),
        equations=[replace(Equation.of(sample, design, basis, formula), groupings=(grouping,))],
        response=Ratios(),
    )


def _timed(sample: Sample, request: Request) -> tuple[Sample, np.ndarray, list[str]]:
    """The rows with time at risk; their stops, above any entries; and notes."""
    stop, entry, frame = request.formula.outcome, request.entry, sample.table.frame
    unit = times.unit(stop, frame)
    if entry is None and unit:
        raise InputError(
            f"'{stop.text}' is a {unit}, not a duration. Subtract the start, as in "
            "I(discharge - admission), or for calendar time give the start as --entry."
        )
    if entry is not None and times.unit(entry, frame) != unit:
        raise InputError(f"'{entry.text}' and '{stop.text}' must both be dates, or both numbers.")
    raw = np.array([sample.numbers(node) for node in (stop, entry) if node is not None])
    clock = without_rounding(raw)
    moved = np.count_nonzero(clock != raw)
    notes = [f"{moved:,} times differ from others only by rounding, and are tied."] * bool(moved)
    if entry is None:
        sample.refuse(stop, clock[0] < 0, "time cannot be negative")
        return sample, clock, notes
    sample.refuse(entry, clock[1] > clock[0], f"it cannot be later than '{stop.text}'")
    empty = clock[1] == clock[0]
    return sample.without(empty, "no time at risk"), clock[:, ~empty], notes


def _require_events(sample: Sample, event: Node) -> None:
    values = sample.numbers(event)
    example = f"{quoted(event.text)} == {values.max():g}"
    advice = f"it must be 0 or 1. To name the event, write --event '{example}'"
    sample.refuse(event, (values != 0) & (values != 1), advice)
    if not values.any():
        raise InputError(f"There are no events: '{event.text}' is always 0.")


def _jumps(
    sets: RiskSets, columns: np.ndarray, risks: np.ndarray, efron: bool
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The baseline hazard of each cell, and its gradient in the coefficients."""
    tied, risks = sets.cells[sets.events], risks * sets.weights
    totals, at_risk = sets.totals(risks), sets.totals(sets.weights)
    events = np.bincount(tied, sets.weights[sets.events])
    jumps = {"at_risk": at_risk, "events": events, "hazard": events / totals}
    if efron:
        gone = sets.departed * np.bincount(tied, risks[sets.events])[tied]
        jumps["hazard_efron"] = np.bincount(tied, sets.shares / (totals[tied] - gone))
    changes = np.array([sets.changes(risks * column) for column in columns.T])
    means = running_sums(changes.reshape(-1, len(totals)).T, sets.stretches) / totals[:, None]
    return jumps, -jumps["hazard"][:, None] * means


def _hazards_check(ours: np.ndarray, again: np.ndarray) -> Check:
    return Check(
        "baseline hazard",
        np.abs(ours / again - 1).max() if len(ours) == len(again) else np.inf,
        1e-7,
        "The largest relative error of a hazard, against risk sets summed anew from the rows",
        "Some rows have a risk far above those that enter before them: look for extreme values.",
    )
