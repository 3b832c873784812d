"""The patients that each city receives in a month, and how they respond to congestion."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epiecon.hospitals.choice import Market
from epiecon.hospitals.model import FEWEST_PATIENTS, Outcomes

_LEAST_INFLUENCE = 0.01
"""Options whose share, times their patient's sensitivity, is below this are not listed."""

SickRule = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From some cities and their patients' chances of staying sick, to their numbers of sick."""


class Options(NamedTuple):
    """The pairs of a kind of patient and a destination that matter to the slopes of demand."""

    keys: np.ndarray
    """Increasing, and the same for a pair in every month of a market."""
    kinds: np.ndarray
    """Flat positions among severities, cities and incomes."""
    destinations: np.ndarray
    scores: np.ndarray
    shares: np.ndarray


class Demand(NamedTuple):
    values: np.ndarray
    """Those of the following month, which guided the choices."""
    outcomes: Outcomes
    log_access: np.ndarray
    prospects: Outcomes
    """The outcomes that each kind of patient can expect, given its choices."""
    at_home: np.ndarray
    sick: np.ndarray
    patients: np.ndarray
    own_slopes: np.ndarray
    """Patients times the derivative of their score in log patients, summed by destination."""
    options: Options


def demand(
    market: Market, patients: np.ndarray, values: np.ndarray, rule: SickRule, keys: np.ndarray
) -> Demand:
    """Choices when `patients` are expected. Options with these `keys` are listed in any case."""
    outcomes = market.model.outcomes(market.economy.beds, patients)
    slopes = np.array(market.model.outcome_slopes(outcomes)[1:])
    rates = np.concatenate([outcomes, np.abs(slopes)])
    stakes = np.moveaxis(market.stakes(values), -1, 0)
    log_access, at_home, sick = np.empty((3, *stakes.shape[1:]))
    prospects = np.empty((3, *sick.shape))
    arrivals = np.zeros((len(sick), 3, len(patients)))
    kinds, listed, first_key = np.arange(sick.size).reshape(sick.shape), [], 0
    for choices in market.choices(outcomes, values):
        origins, destinations, _, scores, shares, log_access[:, origins] = choices
        means, at_stake = choices.mean(rates), stakes[:, :, origins]
        prospects[:, :, origins], at_home[:, origins] = means[:3], choices.at_home()
        sick[:, origins] = numbers = rule(origins, means[2])
        weights = np.stack([numbers, *(numbers * at_stake)], axis=1).reshape(len(sick), 3, -1)
        arrivals[..., destinations] += weights @ shares.reshape(len(sick), -1, len(destinations))

        sensitivity = 1 + (np.abs(at_stake) * means[3:]).sum(axis=0)
        matters = (shares > (_LEAST_INFLUENCE / sensitivity)[..., None]).ravel()
        start, stop = np.searchsorted(keys, [first_key, first_key + shares.size])
        matters[keys[start:stop] - first_key] = True
        found = np.flatnonzero(matters)
        rows, columns = np.divmod(found, len(destinations))
        chosen = kinds[:, origins].take(rows), destinations[columns]
        listed.append((first_key + found, *chosen, scores.take(found), shares.take(found)))
        first_key += shares.size
    return Demand(
        values,
        outcomes,
        log_access,
        prospects=Outcomes(*prospects),
        at_home=at_home,
        sick=sick,
        patients=arrivals[:, 0].sum(axis=0) + FEWEST_PATIENTS,
        own_slopes=-np.einsum("sjl,jsl->l", arrivals[:, 1:], slopes),
        options=Options(*map(np.concatenate, zip(*listed, strict=True))),
    )
