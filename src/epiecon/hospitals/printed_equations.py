"""The paper's equations as they are printed, over every destination and with no solver in them.

They share only the primitives of model.py with the solver, which makes them a check of it.
"""

from typing import NamedTuple

import numpy as np

from epiecon.hospitals.model import HospitalChoice
from epiecon.hospitals.network import CityNetwork


class Round(NamedTuple):
    values: np.ndarray
    shares: np.ndarray
    recovery: np.ndarray
    death: np.ndarray
    still_sick: np.ndarray


class PrintedEquations:
    """The equations of the residents of some cities."""

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def __init__(
        self, model: HospitalChoice, economy: CityNetwork, origins: slice = slice(None)
    ) -> None:
        self.model, self.beds = model, economy.beds
        healthy, home, away = model.budgets(economy.income[origins], economy.subsidy)
        self.healthy_utility, self.home_utility = model.utility(healthy), model.utility(home)
        feasible = economy.destinations(origins)[:, None] & (away > 0)[..., None]
        gain = (model.utility(away) - self.home_utility)[..., None]
        disutility = model.travel_disutility(economy.hours[origins])[:, None]
        self.flow = np.where(feasible, (gain - disutility) / model.taste_scale, -np.inf)
        cities = np.arange(len(economy))[origins]
        self.flow[:, np.arange(len(cities)), :, cities] = 0
        self.correction = np.log(1 + feasible.sum(axis=-1))

    def choose(self, patients: np.ndarray, later_values: np.ndarray) -> Round:
        """Steps 1 to 3, 6 and 7 of appendix C.1. Scores are measured from a sure recovery."""
        model, scale = self.model, self.model.taste_scale
        outcomes = np.stack(model.outcomes(self.beds, patients), axis=-1)
        later = model.discount_factor * later_values @ model.incomes().transition.T
        well, ill = np.broadcast_arrays(later[0], later[1:])
        worth = np.stack([np.zeros_like(well), -well, ill - well], axis=-1) / scale
        scores = worth @ outcomes.swapaxes(1, 2)[:, None]
        scores += self.flow
        best = scores.max(axis=-1, keepdims=True)
        scores -= best
        shares = np.exp(scores, out=scores)
        total = shares.sum(axis=-1, keepdims=True)
        shares /= total
        sick = self.home_utility + well + scale * ((best + np.log(total))[..., 0] - self.correction)
        chances = [1 - sum(model.incidence), *model.incidence]
        healthy = self.healthy_utility + np.tensordot(chances, later, 1)
        prospects = np.moveaxis(shares @ outcomes[:, None], -1, 0)
        return Round(np.concatenate([healthy[None], sick]), shares, *prospects)

    def move(
        self, month: Round, healthy: np.ndarray, sick: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Equations (6) and (7)."""
        incidence, transition = np.array(self.model.incidence), self.model.incomes().transition
        returning = (sick * (month.recovery + month.death)).sum(axis=0)
        ill = incidence[:, None, None] * healthy + sick * month.still_sick
        return ((1 - incidence.sum()) * healthy + returning) @ transition, ill @ transition

    def arrivals(self, month: Round, sick: np.ndarray) -> np.ndarray:
        """Equation (9)."""
        return sick.ravel() @ month.shares.reshape(sick.size, -1)
