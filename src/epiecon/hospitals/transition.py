"""The months between two steady states, after a lasting change that nobody foresaw."""

import numpy as np

from epiecon.hospitals.choice import Market
from epiecon.hospitals.clearing import Clearing
from epiecon.hospitals.demand import demand
from epiecon.hospitals.equilibrium import MAX_STEPS, Equilibrium, settled

_MAX_SWEEPS = 40


@np.errstate(all="ignore")
def find_path(before: Equilibrium, after: Equilibrium, months: int) -> list[Equilibrium]:
    """The first month has the new economy and the old sick; after the last, values are `after`'s.

    Given values, each month clears on its own, forwards. Given patients, values follow
    backwards. The two alternate until they agree, which is soon because illness is rare.
    """
    values = np.repeat(after.values[None], months, axis=0)
    guesses, previous = [after.patients] * months, np.inf
    for _ in range(_MAX_SWEEPS):
        path, healthy, sick = [], before.healthy, before.sick
        for guess, later in zip(guesses, values, strict=True):
            path.append(_clear_month(after.market, guess, later, healthy, sick))
            healthy, sick = _next_population(path[-1])
        guesses = [month.patients for month in path]
        revised = _values_backwards(path)
        revision = np.max(np.abs(revised - values) / (1 + np.abs(values)))
        if settled(revision, previous):
            break
        values, previous = revised, revision
    return path


def _clear_month(
    market: Market, guess: np.ndarray, values: np.ndarray, healthy: np.ndarray, sick: np.ndarray
) -> Equilibrium:
    search, previous = Clearing(market, guess, lingering=False), np.inf
    while True:
        month = demand(market, search.patients, values, lambda k, _: sick[:, k], search.keys)
        residual = float(np.abs(search.excess(month)).max())
        if settled(residual, previous) or search.steps == MAX_STEPS or np.isnan(residual):
            return Equilibrium.found(search, month, healthy, residual)
        search.step(month)
        previous = residual


def _next_population(month: Equilibrium) -> tuple[np.ndarray, np.ndarray]:
    falling_ill = np.multiply.outer(month.market.model.incidence, month.healthy)
    sick = falling_ill + month.sick * month.prospects.still_sick
    healthy = month.healthy + (month.sick - sick).sum(axis=0)
    return healthy @ month.market.incomes.transition, sick @ month.market.incomes.transition


def _values_backwards(path: list[Equilibrium]) -> np.ndarray:
    """The value of the choices along the path: policy iteration, with no choice made afresh."""
    market, values = path[0].market, [path[-1].values]
    for month in path[:0:-1]:
        news = market.expected(values[-1] - month.values) / market.model.taste_scale
        gain = month.prospects.recovery * news[0] + month.prospects.still_sick * news[1:]
        values.append(market.earlier_values(values[-1], month.log_access + gain))
    return np.array(values[::-1])
