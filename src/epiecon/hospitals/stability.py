"""Whether patients return to a steady state after a small disturbance.

Let D(p) be the patients that cities would come to treat if everyone expected p for ever. If
expectations move towards experience, d log p / dt = log D(p) − log p. A steady state is stable
if every small gap dies out under this motion.
"""

import numpy as np

from epiecon.hospitals.choice import Choices
from epiecon.hospitals.equilibrium import Equilibrium, lasting_sick, present_values
from epiecon.hospitals.model import Outcomes


def growth_rates(state: Equilibrium) -> np.ndarray:
    """Of small gaps in each independent direction, the largest first. Below 0 they die out."""
    return np.sort(np.linalg.eigvals(demand_elasticities(state)).real - 1)[::-1]


def demand_elasticities(state: Equilibrium) -> np.ndarray:
    """d log D / d log p, with the responses of values and of the numbers of sick."""
    slopes = np.zeros((len(state.patients),) * 2)
    for block in state.choices():
        slopes[np.ix_(block.destinations, block.destinations)] += _arrival_slopes(state, block)
    return slopes / state.patients[:, None]


def _arrival_slopes(state: Equilibrium, block: Choices) -> np.ndarray:
    """Of the patients from some cities. A last axis is the city whose patients change."""
    market, origins, shares = state.market, block.origins, block.shares
    offered, slopes = (
        Outcomes(*np.array(rates)[:, :, None, None, block.destinations])
        for rates in (state.outcomes, market.model.outcome_slopes(state.outcomes))
    )
    prospects = Outcomes(*np.array(state.prospects)[:, :, origins])
    sick, stakes = state.sick[:, origins, :, None], market.stakes(state.values[:, origins])
    pull = -shares * (stakes[..., :1] * slopes.death + stakes[..., 1:] * slopes.still_sick)

    # By the envelope theorem, values change as if choices did not.
    gain = market.model.taste_scale * np.concatenate([np.zeros_like(pull[:1]), pull])
    values = present_values(market, prospects, gain)
    life, health = market.stakes(values.swapaxes(2, 3)).transpose(4, 0, 1, 3, 2)
    lingering = offered.still_sick - prospects.still_sick[..., None]
    deadlier, slower = shares * (offered.death - prospects.death[..., None]), shares * lingering

    staying = shares * slopes.still_sick + pull * lingering
    staying -= life * (deadlier * lingering).sum(axis=-1, keepdims=True)
    staying -= health * (slower * lingering).sum(axis=-1, keepdims=True)
    inflow = market.incomes.transition.T @ (sick * staying)
    more_sick = lasting_sick(market, prospects.still_sick, inflow)

    def summed(arrivals: np.ndarray, changes: np.ndarray) -> np.ndarray:
        return np.tensordot(arrivals, changes, ([0, 1, 2],) * 2)

    return (
        np.diag((sick * pull).sum(axis=(0, 1, 2)))
        + summed(shares, more_sick - sick * pull)
        - summed(deadlier, sick * life)
        - summed(slower, sick * health)
    )
