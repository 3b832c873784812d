"""Indirect inference: the parameters at which the model's regressions look like the data's."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

from epiecon.hospitals.auxiliary import Regressions
from epiecon.hospitals.choice import Market
from epiecon.hospitals.equilibrium import Equilibrium, find_steady_state
from epiecon.hospitals.model import HospitalChoice
from epiecon.hospitals.network import CityNetwork
from epiecon.runs.errors import ConvergenceError, InputError

Weights = Literal["full", "diagonal"]

TRAVEL_KEYS = ("taste_scale", "travel_intercept", "travel_slope")
_DIFFERENCE = 1e-6
_MAX_TRIALS = 80
_MAX_STEPS = 80
_UNSOLVED = 1e9
"""The misfit of parameters with no steady state, in standard errors."""


def parameter_names(model: HospitalChoice) -> list[str]:
    return [
        *TRAVEL_KEYS,
        *(
            f"{outcome}_{severity + 1}_{term}"
            for outcome in ("recovery", "death")
            for severity in range(model.severities)
            for term in ("constant", "beds", "patients")
        ),
    ]


def parameter_values(model: HospitalChoice) -> np.ndarray:
    travel = [getattr(model, key) for key in TRAVEL_KEYS]
    return np.concatenate([travel, model.recovery, model.death], axis=None)


def to_point(model: HospitalChoice) -> np.ndarray:
    """The search runs over the parameters, with the taste scale in logarithms."""
    return np.append(np.log(model.taste_scale), parameter_values(model)[1:])


def to_model(model: HospitalChoice, point: np.ndarray) -> HospitalChoice:
    recovery, death = point[3:].reshape(2, -1, 3).tolist()
    travel = dict(zip(TRAVEL_KEYS, [float(np.exp(point[0])), *point[1:3].tolist()], strict=True))
    return model.replace(**travel, recovery=recovery, death=death)


class Fit(NamedTuple):
    point: np.ndarray
    objective: float


class Objective:
    """Equation (23), as a sum of squares."""

    def __init__(
        self,
        model: HospitalChoice,
        economy: CityNetwork,
        regressions: Regressions,
        weights: Weights,
    ) -> None:
        self.model, self.economy, self.regressions = model, economy, regressions
        covariance = regressions.covariance
        try:
            self.root = np.linalg.cholesky(covariance)
        except np.linalg.LinAlgError:
            raise InputError(
                "The admissions vary too little to weigh the auxiliary regressions. "
                "More are needed, with travellers of every severity and several incomes."
            ) from None
        scale = self.root if weights == "full" else np.diag(np.sqrt(np.diag(covariance)))
        self.weigh = solve_triangular(scale, np.eye(len(scale)), lower=True)
        # Where there are several equilibria, the data's volumes say which one is being played.
        sick = economy.population.sum() * sum(model.incidence) / (1 - regressions.share_still_sick)
        self.volumes = np.maximum(regressions.patients, 1) * sick / regressions.patients.sum()
        self._latest: tuple[bytes, Equilibrium | None] = b"", None

    def state(self, point: np.ndarray, near: Equilibrium | None = None) -> Equilibrium | None:
        if near is None and self._latest[0] == point.tobytes():
            return self._latest[1]
        try:
            with np.errstate(over="ignore"):
                market = Market(to_model(self.model, point), self.economy)
            state = find_steady_state(market, near or self.volumes, _MAX_STEPS)
        except (ConvergenceError, InputError):
            return None
        if near is None:
            self._latest = point.tobytes(), state if state.converged else None
        return state if state.converged else None

    def misfit(self, point: np.ndarray, offset: np.ndarray | float = 0.0) -> np.ndarray:
        if (state := self.state(point)) is None:
            return np.full(len(self.weigh), _UNSOLVED)
        return self.weigh @ (self.regressions.exact(state) + offset - self.regressions.observed)

    def slopes(self, point: np.ndarray, signs: tuple[int, ...] = (1,)) -> np.ndarray:
        """Of the exact moments, along the branch of equilibria through this point."""
        slopes = np.zeros((len(signs), len(point), len(self.weigh)))
        if (base := self.state(point)) is not None:
            moments = self.regressions.exact(base)
            for side, column in np.ndindex(slopes.shape[:2]):
                step = signs[side] * _DIFFERENCE
                if moved := self.state(point + step * np.eye(len(point))[column], base):
                    slopes[side, column] = (self.regressions.exact(moved) - moments) / step
        return slopes.mean(axis=0).T

    def descend(self, start: np.ndarray, offset: np.ndarray | float = 0.0) -> Fit:
        """Gauss-Newton steps in a trust region. `offset` is added to the exact moments."""
        found = least_squares(
            lambda step: self.misfit(start + step, offset),
            np.zeros(len(start)),
            lambda step: self.weigh @ self.slopes(start + step),
            ftol=1e-7,
            xtol=1e-9,
            max_nfev=_MAX_TRIALS,
        )
        return Fit(start + found.x, 2 * float(found.cost))

    def with_fitted_outcomes(self, start: np.ndarray) -> np.ndarray:
        """A first stage that needs no equilibrium: outcomes at the volumes in the data."""
        size = len(start) - len(TRAVEL_KEYS)
        observed, weigh = self.regressions.observed[-size:], self.weigh[-size:, -size:]

        def misfit(coefficients: np.ndarray) -> np.ndarray:
            model = to_model(self.model, np.append(start[:3], coefficients))
            outcomes = np.stack(model.outcomes(self.economy.beds, self.volumes), axis=-1)
            return weigh @ (self.regressions.outcome_coefficients(outcomes) - observed)

        fits = [least_squares(misfit, guess) for guess in (start[3:], np.zeros(size))]
        return np.append(start[:3], min(fits, key=lambda fit: fit.cost).x)
