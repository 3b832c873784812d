"""The steady state: values, the sick and congestion that all agree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from epiecon.hospitals.choice import Choices, Market
from epiecon.hospitals.clearing import Clearing
from epiecon.hospitals.demand import Demand, Options, demand
from epiecon.hospitals.model import HospitalChoice, Outcomes
from epiecon.hospitals.network import CityNetwork
from epiecon.runs.errors import ConvergenceError

TOLERANCE = 1e-11
MAX_STEPS = 400
SAME_EQUILIBRIUM = 1e-6
_ROUNDING = 1e-9
"""Very sharp choices magnify rounding, so a residual that stalls below this is accepted."""


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """One month of an economy. Arrays run over severity, home city and income state."""

    market: Market
    patients: np.ndarray
    """Treated in each city."""
    values: np.ndarray
    """Of the following month, with the healthy first."""
    healthy: np.ndarray
    sick: np.ndarray
    outcomes: Outcomes
    """By severity and city of treatment."""
    prospects: Outcomes
    at_home: np.ndarray
    """The chance of being treated in the home city."""
    log_access: np.ndarray
    residual: float
    steps: int
    options: Options
    """The choices that matter, from which a nearby search can start."""

    @classmethod
    def found(cls, search: Clearing, month: Demand, healthy: np.ndarray, residual: float) -> Self:
        choices = month.outcomes, month.prospects, month.at_home, month.log_access
        state = search.patients, month.values, healthy, month.sick
        return cls(search.market, *state, *choices, residual, search.steps, month.options)

    @property
    def converged(self) -> bool:
        return self.residual <= _ROUNDING

    @property
    def deaths(self) -> np.ndarray:
        return self.sick * self.prospects.death

    @property
    def travellers(self) -> np.ndarray:
        return self.sick * (1 - self.at_home)

    def gap(self, reference: "Equilibrium") -> float:
        """The largest relative difference in a city's patients."""
        return float(np.abs(self.patients / reference.patients - 1).max())

    def choices(self) -> Iterator[Choices]:
        return self.market.choices(self.outcomes, self.values)

    def flows(self, sick: np.ndarray) -> np.ndarray:
        """How many of these sick go from each city to each."""
        flows = np.zeros((len(self.patients),) * 2)
        for block in self.choices():
            sent = np.einsum("skz,skzl->kl", sick[:, block.origins], block.shares)
            flows[np.ix_(block.origins, block.destinations)] = sent
        return flows

    def __repr__(self) -> str:
        return f"Equilibrium of {len(self.patients):,} cities, residual {self.residual:.1e}"


def settled(residual: float, previous: float) -> bool:
    return residual <= TOLERANCE or previous / 2 < residual <= _ROUNDING


def home_patients(model: HospitalChoice, economy: CityNetwork) -> np.ndarray:
    """About the numbers that cities would treat if nobody travelled."""
    newly_sick = np.outer(model.incidence, economy.population)
    still_sick = model.outcomes(economy.beds, newly_sick.sum(axis=0)).still_sick
    return (newly_sick / (1 - still_sick + sum(model.incidence))).sum(axis=0)


@np.errstate(all="ignore")
def find_steady_state(
    market: Market, start: np.ndarray | Equilibrium | None = None, max_steps: int = MAX_STEPS
) -> Equilibrium:
    """Search from some patient numbers, from another equilibrium, or else from no travel."""
    if isinstance(start, Equilibrium):
        return converge(Clearing(market, start.patients, lingering=True), start.values, max_steps)
    patients = home_patients(market.model, market.economy) if start is None else start
    search, rule = Clearing(market, patients, lingering=True), partial(_stationary_sick, market)
    myopic = demand(market, patients, np.zeros_like(market.utility), rule, search.keys)
    return converge(search, _policy_values(market, myopic), max_steps)


@np.errstate(all="ignore")
def converge(
    search: Clearing, values: np.ndarray, max_steps: int, known: Sequence[Equilibrium] = ()
) -> Equilibrium:
    """Step until all agree, or until the search has all but reached a `known` equilibrium."""
    market, previous = search.market, np.inf
    rule = partial(_stationary_sick, market)
    for steps in range(max_steps + 1):
        for state in known:
            if np.abs(state.patients / search.patients - 1).max() < SAME_EQUILIBRIUM:
                return state
        month = demand(market, search.patients, values, rule, search.keys)
        values = _policy_values(market, month)
        revision = (values - month.values) / (1 + np.abs(values))
        residual = float(np.maximum(np.abs(search.excess(month)).max(), np.abs(revision).max()))
        if not np.isfinite(residual):
            raise ConvergenceError(
                f"The search for a steady state overflowed at step {steps}. "
                "Check that incomes, beds and model.taste_scale are in the model's units."
            )
        if settled(residual, previous) or steps == max_steps:
            break
        search.step(month)
        previous = residual
    return Equilibrium.found(search, month, market.residents - month.sick.sum(axis=0), residual)


def lasting_sick(market: Market, still_sick: np.ndarray, inflow: np.ndarray) -> np.ndarray:
    """Equations (6) to (8): the sick that a steady inflow leaves, who are not also healthy."""
    incidence, forward = np.array(market.model.incidence), market.incomes.transition.T
    health = still_sick[:, None] * np.eye(len(still_sick))[..., None, None]
    health -= incidence[:, None, None, None]
    return _solve_by_city(health.transpose(2, 0, 1, 3)[:, :, None] * forward[:, None], inflow)


def present_values(market: Market, prospects: Outcomes, flow: np.ndarray) -> np.ndarray:
    """The value of a flow of utility in each state of health, with these prospects for ever."""
    model, (states, cities, incomes) = market.model, flow.shape[:3]
    health = np.zeros((cities, states, incomes, states))
    health[:, 0] = 1 - sum(model.incidence), *model.incidence
    for severity in range(1, states):
        health[:, severity, :, 0] = prospects.recovery[severity - 1]
        health[:, severity, :, severity] = prospects.still_sick[severity - 1]
    moves = health[..., None] * (model.discount_factor * market.incomes.transition)[:, None]
    return _solve_by_city(moves, flow)


def _stationary_sick(market: Market, origins: np.ndarray, still_sick: np.ndarray) -> np.ndarray:
    inflow = np.multiply.outer(market.model.incidence, market.residents[origins])
    return lasting_sick(market, still_sick, inflow)


def _policy_values(market: Market, month: Demand) -> np.ndarray:
    """The value of choosing in this way for ever: a Newton step on the Bellman equations."""
    residual = market.earlier_values(month.values, month.log_access) - month.values
    return month.values + present_values(market, month.prospects, residual)


def _solve_by_city(moves: np.ndarray, constant: np.ndarray) -> np.ndarray:
    """x = moves @ x + constant over health and income, for each city and any further axis."""
    by_city = constant.swapaxes(0, 1)
    cities, size = len(by_city), by_city.shape[1] * by_city.shape[2]
    system = np.eye(size) - moves.reshape(cities, size, size)
    columns = by_city.reshape(cities, size, -1)
    many = columns.shape[-1] > size  # A matrix product is then several times as fast.
    solution = np.linalg.inv(system) @ columns if many else np.linalg.solve(system, columns)
    return solution.reshape(by_city.shape).swapaxes(0, 1)
