"""The auxiliary regressions (19) to (22), in the data and as the model expects them.

Each is linear in its dependent variable. Holding the regressors at the data's, the model's
expected coefficients are therefore a fixed matrix times its expected dependent variables.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import lsmr
from scipy.special import gammaln

from epiecon.hospitals.admissions import Admissions
from epiecon.hospitals.equilibrium import Equilibrium
from epiecon.hospitals.model import HospitalChoice
from epiecon.hospitals.network import CityNetwork
from epiecon.hospitals.simulation import OUTCOMES
from epiecon.runs.errors import InputError

_DOUBT = 0.05
"""Variance added to the number of travellers of each kind."""
_SERIES_BELOW = 100.0
_COUNTS = np.arange(1.0, 200.0)


class _Dependent(NamedTuple):
    travelling: np.ndarray
    """The share of each kind of patient."""
    log_flows: np.ndarray
    """Of the pairs of cities that have a flow in the data."""
    outcomes: np.ndarray
    """Shares by severity, destination and outcome."""


class Regressions:
    """The coefficients in some admissions, their covariance, and their expected values."""

    def __init__(self, admissions: Admissions, model: HospitalChoice, economy: CityNetwork) -> None:
        severity, origin, state, destination, outcome, income = admissions
        shape = model.severities, len(economy), model.income_states
        kinds = np.ravel_multi_index((severity, origin, state), shape)
        self._sick = _count((severity, origin, state), shape)
        flows = _count((origin, destination), economy.hours.shape)
        results = _count((severity, destination, outcome), (*shape[:2], len(OUTCOMES)))
        self._treated, self.patients = results.sum(axis=2), flows.sum(axis=0)
        self.share_still_sick = np.mean(outcome == OUTCOMES.index("sick"))
        self.pairs = np.nonzero((flows > 0) & economy.destinations() & (economy.hours > 0))
        _require_variety(results, len(self.pairs[0]))
        self._log_senders = np.log(flows.sum(axis=1)[self.pairs[0]])

        travel = _travel_weights(severity, income, model.severities)
        self._travel = _sums(kinds, travel, self._sick.size).T
        self._gravity = _gravity_weights(self.pairs, economy, self.patients)
        self._outcome = _outcome_weights(self._treated, model, economy, self.patients)
        rates = results / np.maximum(self._treated, 1)[..., None]
        away = origin != destination
        self.observed = self._coefficients(_Dependent(self._sick, np.log(flows[self.pairs]), rates))
        self.observed[: len(self._travel)] = away @ travel

        # What one more patient on a route adds to the gravity coefficients.
        pair = np.full(flows.shape, -1)
        pair[self.pairs] = np.arange(len(self._log_senders))
        counts = flows[self.pairs]
        pull = (self._gravity * np.sqrt(log_count_moments(counts)[1] / counts)).T
        gravity = np.vstack([pull, np.zeros(len(self._gravity))])[pair[origin, destination]]
        residuals = _within(kinds, np.column_stack([away, gravity]))
        choice = np.column_stack([travel * residuals[:, :1], residuals[:, 1:]])
        self.covariance = block_diag(choice.T @ choice, *self._outcome_covariances(results))
        # Likewise, a kind of patient that always chose alike is not certain to.
        one_each = self._travel / np.maximum(self._sick.ravel(), 1)
        self.covariance[: len(one_each), : len(one_each)] += _DOUBT * one_each @ one_each.T
        self.omitted = np.flatnonzero(self.covariance.diagonal() == 0)
        self.covariance[self.omitted, self.omitted] = 1

    def labels(self) -> pd.DataFrame:
        severities = range(1, len(self._sick) + 1)
        rows = [("travel", "constant"), ("travel", "log income")]
        for s in severities[1:]:
            rows += [("travel", f"severity {s}"), ("travel", f"severity {s} x log income")]
        rows += [("flows", t) for t in ("constant", "log hours", "bed ratio", "patient ratio")]
        rows += [
            (f"{outcome} {s}", term)
            for s in severities
            for outcome in ("recovery", "death")
            for term in ("constant", "log beds", "log patients")
        ]
        return pd.DataFrame(rows, columns=["regression", "term"])

    def exact(self, state: Equilibrium) -> np.ndarray:
        log_flows = log_count_moments(state.flows(self._sick)[self.pairs])[0]
        return self._coefficients(
            _Dependent(1 - state.at_home, log_flows, np.stack(state.outcomes, axis=-1))
        )

    def simulated(self, state: Equilibrium, replications: int, seed: int) -> np.ndarray:
        """The same patients choose again, and the same wards treat again, many times."""
        random = np.random.default_rng(seed)
        travellers, (logs, seen) = (
            np.zeros(self._sick.shape),
            np.zeros((2, *[len(self.patients)] * 2)),
        )
        for block in state.choices():
            pairs, sick = np.ix_(block.origins, block.destinations), self._sick[:, block.origins]
            for _ in range(replications):
                drawn = block._replace(shares=random.multinomial(sick, block.shares))
                travellers[:, block.origins] += sick - drawn.at_home()
                flows = drawn.shares.sum(axis=(0, 2))
                logs[pairs] += np.log(np.maximum(flows, 1))
                seen[pairs] += flows > 0
        treated = replications * self._treated
        results = random.multinomial(treated, np.stack(state.outcomes, axis=-1))
        return self._coefficients(
            _Dependent(
                travellers / np.maximum(replications * self._sick, 1),
                (logs / np.maximum(seen, 1))[self.pairs],
                results / np.maximum(treated, 1)[..., None],
            )
        )

    def outcome_coefficients(self, outcomes: np.ndarray) -> np.ndarray:
        """Those of (21) and (22), which come last among the moments."""
        return (self._outcome @ outcomes[..., :2]).swapaxes(1, 2).ravel()

    def _coefficients(self, dependent: _Dependent) -> np.ndarray:
        travel = self._travel @ dependent.travelling.ravel()
        gravity = self._gravity @ (dependent.log_flows - self._log_senders)
        return np.concatenate([travel, gravity, self.outcome_coefficients(dependent.outcomes)])

    def _outcome_covariances(self, results: np.ndarray) -> np.ndarray:
        # One average patient in each ward keeps an outcome that it has not seen possible.
        average = results.sum(axis=1, keepdims=True) / self._treated.sum(axis=1)[:, None, None]
        shares = ((results + average) / (self._treated + 1)[..., None])[..., :2, None]
        spread = shares * np.eye(2) - shares * shares.swapaxes(-1, -2)
        spread /= np.maximum(self._treated, 1)[..., None, None]
        blocks = np.einsum("sil,slab,sjl->saibj", self._outcome, spread, self._outcome)
        return blocks.reshape(len(results), 6, 6)


def log_count_moments(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the logarithm of a Poisson count, given that it is not zero."""
    log_chances = np.log(means.clip(1e-300, _SERIES_BELOW))[:, None] * (_COUNTS - 1)
    chances = np.exp(log_chances - gammaln(_COUNTS + 1))
    chances /= chances.sum(axis=1, keepdims=True)
    mean = chances @ np.log(_COUNTS)
    variance = chances @ np.log(_COUNTS) ** 2 - mean**2
    inverse, small = 1 / np.maximum(means, _SERIES_BELOW), means < _SERIES_BELOW
    expansion = -np.log(inverse) - np.polyval([251 / 120, 3 / 4, 5 / 12, 1 / 2, 0], inverse)
    return np.where(small, mean, expansion), np.where(small, variance, inverse + 1.5 * inverse**2)


def _travel_weights(severity: np.ndarray, income: np.ndarray, severities: int) -> np.ndarray:
    """Equation (19): the weight of each admission in each coefficient."""
    groups = [np.ones(len(severity)), *(severity == s for s in range(1, severities))]
    logs = np.log(income)
    regressors = np.column_stack([term for group in groups for term in (group, group * logs)])
    return _least_squares(regressors).T


def _gravity_weights(
    pairs: tuple[np.ndarray, ...], economy: CityNetwork, patients: np.ndarray
) -> np.ndarray:
    """Equation (20). The constant is the mean of the fixed effects."""
    origin, destination = pairs
    ratios = (x[destination] / np.maximum(x[origin], 1) for x in (economy.beds, patients))
    regressors = np.column_stack([np.log(economy.hours[pairs]), *ratios])
    cities = sparse.eye_array(len(economy), format="csr")
    effects = sparse.hstack([cities[origin], cities[destination]])
    within = regressors.copy()
    for column in within.T:
        column -= effects @ lsmr(effects, column, atol=0, btol=0, maxiter=40 * len(economy))[0]
    within[np.abs(within) < 1e-9] = 0
    slopes = _least_squares(within)
    return np.vstack([1 / len(origin) - regressors.mean(axis=0) @ slopes, slopes])


def _outcome_weights(
    treated: np.ndarray, model: HospitalChoice, economy: CityNetwork, patients: np.ndarray
) -> np.ndarray:
    """Equations (21) and (22), by severity."""
    logs = np.log([economy.beds / model.bed_unit, np.maximum(patients, 1) / model.patient_unit])
    regressors = np.column_stack([np.ones(len(economy)), *logs])
    return np.array([_least_squares(regressors, n) for n in treated])


def _least_squares(regressors: np.ndarray, counts: np.ndarray | float = 1.0) -> np.ndarray:
    """The matrix that takes a dependent variable to its coefficients.

    A regressor that earlier ones explain is omitted, and its row is zero.
    """
    weighted = regressors.T * counts
    products = weighted @ regressors
    kept: list[int] = []
    for column, total in enumerate(products.diagonal()):
        shared = products[column, kept]
        if total - shared @ np.linalg.solve(products[np.ix_(kept, kept)], shared) > 1e-10 * total:
            kept.append(column)
    weights = np.zeros_like(weighted)
    weights[kept] = np.linalg.inv(products[np.ix_(kept, kept)]) @ weighted[kept]
    return weights


def _require_variety(results: np.ndarray, routes: int) -> None:
    for severity, outcome in np.argwhere(results.sum(axis=1) == 0):
        raise InputError(
            f"No admission of severity {severity + 1} has the outcome '{OUTCOMES[outcome]}', "
            "so its chance cannot be estimated."
        )
    if not routes:
        raise InputError("No patient travels to another city, so travel cannot be estimated.")


def _count(index: tuple[np.ndarray, ...], shape: tuple[int, ...]) -> np.ndarray:
    return np.bincount(np.ravel_multi_index(index, shape), minlength=np.prod(shape)).reshape(shape)


def _sums(groups: np.ndarray, columns: np.ndarray, size: int = 0) -> np.ndarray:
    return np.column_stack([np.bincount(groups, column, size) for column in columns.T])


def _within(groups: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Deviations from the group's mean, scaled to have the variance of the true errors."""
    sizes = np.bincount(groups)[groups, None]
    deviations = columns - (sizes > 1) * _sums(groups, columns)[groups] / sizes
    return deviations * np.sqrt(sizes / np.maximum(sizes - 1, 1))
