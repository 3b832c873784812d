"""Independent tests of a steady state, of the others found beside it, and of a path."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epiecon.hospitals.equilibrium import Equilibrium
from epiecon.hospitals.model import FEWEST_PATIENTS
from epiecon.hospitals.printed_equations import PrintedEquations
from epiecon.hospitals.simulation import MONTHS, OUTCOMES, follow
from epiecon.hospitals.survey import Found
from epiecon.runs.checks import Check

TOLERANCE = 1e-8
STANDARD_ERRORS = 5.0
_ARRIVAL = 1e-6
_ADMISSIONS = 200_000
_CHUNK_ENTRIES = 2_000_000
_UNSOLVED = (
    "The search did not converge. Choices are sharpest where incomes are near zero: raise "
    "solver.max_steps or model.taste_scale, or lower model.risk_aversion or model.income_width."
)


class _Errors(NamedTuple):
    bellman: float
    market: float
    motion: float
    population: float


def steady_state_checks(state: Equilibrium, seed: int) -> list[Check]:
    errors = _errors(state, state.values, state)
    return [*_residual_checks(errors), _simulation_check(state, seed)]


def path_checks(
    before: Equilibrium, path: Sequence[Equilibrium], after: Equilibrium
) -> list[Check]:
    promised = [None, *(month.values for month in path[:-1])]
    following = [*path[1:], None]
    errors = _Errors(*np.max(list(map(_errors, path, promised, following)), axis=0))
    departure = _relative(path[0].sick, before.sick)
    arrival = np.max(
        [
            path[-1].gap(after),
            _relative(path[-1].sick, after.sick),
            _relative(path[-1].values, after.values, 1),
        ]
    )
    return [
        *_residual_checks(errors._replace(motion=np.maximum(errors.motion, departure))),
        Check(
            "arrival",
            arrival,
            _ARRIVAL,
            "Largest relative gap between the last month and the new steady state.",
            "Raise counterfactual.months. If that does not help, the path leads to another "
            "equilibrium.",
        ),
    ]


def largest_residual(state: Equilibrium) -> float:
    return float(np.max(_errors(state, state.values, state)))


def survey_checks(reported: Found, residuals: Sequence[float]) -> list[Check]:
    return [
        Check(
            "stability",
            1 + reported.growth_rate,
            1.0,
            "Largest real part of an eigenvalue of d log(patients who come) / d log(patients "
            "expected). Below 1, a small disturbance dies out.",
            "Patients would tip away from this equilibrium. Set solver.equilibrium to the number "
            "of a stable one in equilibria.csv.",
        ),
        Check(
            "every equilibrium listed",
            np.max(residuals),
            TOLERANCE,
            f"Largest of the four residuals in any of the {len(residuals)} equilibria found.",
            _UNSOLVED,
        ),
    ]


def _residual_checks(errors: _Errors) -> list[Check]:
    meanings = {
        "Bellman residual": "Relative error in values that the residual of (A3) and (A6) implies.",
        "market residual": "Relative gap between a city's patients and those who choose it (9), "
        "or error in the reported chances of dying and of travelling.",
        "law of motion": "Relative residual of the numbers of healthy (6) and of sick (7).",
        "population kept": "Relative gap between a city's population and its healthy and sick (8).",
    }
    return [
        Check(name, error, TOLERANCE, meaning, _UNSOLVED)
        for (name, meaning), error in zip(meanings.items(), errors, strict=True)
    ]


@np.errstate(all="ignore")
def _errors(
    month: Equilibrium, promised: np.ndarray | None, following: Equilibrium | None
) -> _Errors:
    """Put a month through the printed equations. `promised` are the values it should have."""
    model, economy = month.market.model, month.market.economy
    values, healthy, sick = map(np.empty_like, (month.values, month.healthy, month.sick))
    arrivals, reported = np.full(len(economy), FEWEST_PATIENTS), []
    step = max(1, _CHUNK_ENTRIES // month.sick.size)
    for first in range(0, len(economy), step):
        k = slice(first, first + step)
        equations = PrintedEquations(model, economy, k)
        printed = equations.choose(month.patients, month.values[:, k])
        values[:, k] = printed.values
        healthy[k], sick[:, k] = equations.move(printed, month.healthy[k], month.sick[:, k])
        arrivals += equations.arrivals(printed, month.sick[:, k])
        at_home = np.einsum("skzk->skz", printed.shares[..., k])
        gaps = np.abs([printed.death - month.prospects.death[:, k], at_home - month.at_home[:, k]])
        weights = month.sick[:, k] / month.sick[:, k].sum(axis=(0, 2), keepdims=True)
        reported.append((gaps * weights).sum(axis=(1, 3)).max())
    bellman = motion = 0.0
    if promised is not None:
        # A residual recurs for as long as its state lasts.
        lasting = np.concatenate([np.ones_like(healthy)[None], month.prospects.still_sick])
        implied = (values - promised) / (1 - model.discount_factor * lasting)
        bellman = np.max(np.abs(implied) / (1 + np.abs(promised)))
    if following is not None:
        motion = np.maximum(_relative(healthy, following.healthy), _relative(sick, following.sick))
    return _Errors(
        bellman,
        np.max([_relative(arrivals, month.patients), *reported]),
        motion,
        _relative(healthy.sum(axis=1) + sick.sum(axis=(0, 2)), economy.population),
    )


def _simulation_check(state: Equilibrium, seed: int) -> Check:
    stays = follow(state, _ADMISSIONS, MONTHS, np.random.default_rng(seed))
    moments = [
        (True, state.sick),
        (stays.destination != stays.origin, state.travellers),
        (stays.outcome == OUTCOMES.index("died"), state.deaths),
        (stays.outcome == OUTCOMES.index("recovered"), state.sick * state.prospects.recovery),
    ]
    gaps = []
    for happened, exact in moments:
        for severity, expected in enumerate(
            exact.sum(axis=(1, 2)) * _ADMISSIONS / state.sick.sum()
        ):
            # Patients arrive independently, but one patient's months are not independent.
            by_patient = np.bincount(stays.patient[happened & (stays.severity == severity)])
            variance = max((by_patient**2).sum(), expected) + MONTHS
            gaps.append(abs(by_patient.sum() - expected) / np.sqrt(variance))
    return Check(
        "simulated against exact moments",
        np.max(gaps),
        STANDARD_ERRORS,
        "Largest gap, in standard errors, in admissions, travel, deaths and recoveries by "
        f"severity among {_ADMISSIONS:,} simulated admissions.",
        "The simulated patients do not behave as the steady state says.",
    )


def _relative(found: np.ndarray, expected: np.ndarray, floor: float = 1e-300) -> float:
    return float(np.max(np.abs(found - expected) / (np.abs(expected) + floor)))
