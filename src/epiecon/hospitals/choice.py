"""Where the sick go in one month, given treatment outcomes and next month's values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epiecon.hospitals.model import HospitalChoice, Outcomes
from epiecon.hospitals.network import CityNetwork
from epiecon.runs.errors import InputError
from epiecon.runs.memory import require_memory

_BLOCK_ENTRIES = 150_000
"""Origins are taken a few at a time, so that their choices stay in the processor's cache."""
_BYTES_PER_MOVE, _BYTES_PER_PAIR = 32, 80
_BARRED = 1e300
"""The cost of an option that is not open. Infinity would turn matrix products into NaN."""


class Choices(NamedTuple):
    """The choices of the sick of some cities, among the only destinations open to any of them."""

    origins: np.ndarray
    destinations: np.ndarray
    homes: np.ndarray
    """Each origin's place among the destinations."""
    scores: np.ndarray
    """Each option's value less that of the best, in units of the taste shock."""
    shares: np.ndarray
    """Equation (10)."""
    log_access: np.ndarray
    """The logarithm of equation (12)."""

    def at_home(self) -> np.ndarray:
        return self.shares[:, np.arange(len(self.homes)), :, self.homes].swapaxes(0, 1)

    def mean(self, rates: np.ndarray) -> np.ndarray:
        """What each kind of patient can expect of several rates, by severity and destination."""
        severities, *rows, width = self.shares.shape
        offered = rates[..., self.destinations].transpose(1, 2, 0)
        means = self.shares.reshape(severities, -1, width) @ offered
        return means.transpose(2, 0, 1).reshape(-1, severities, *rows)


class _Block(NamedTuple):
    origins: np.ndarray
    destinations: np.ndarray
    homes: np.ndarray
    costs: np.ndarray


class Market:
    """A model and an economy, with all that does not depend on the equilibrium worked out."""

    @np.errstate(over="ignore", invalid="ignore")
    def __init__(self, model: HospitalChoice, economy: CityNetwork) -> None:
        self.model, self.economy, self.incomes = model, economy, model.incomes()
        states = (model.severities + 1) * model.income_states
        require_memory(
            len(economy) * (_BYTES_PER_MOVE * states**2 + _BYTES_PER_PAIR * len(economy)),
            f"An economy of {len(economy):,} cities with {states} states each",
            "Merge cities, or lower model.income_states.",
        )
        self.budgets = consumption = model.budgets(economy.income, economy.subsidy)
        allowed = economy.destinations()
        affordable = consumption.away > 0
        self.utility = model.utility(np.concatenate([consumption.healthy[None], consumption.home]))
        if not np.isfinite(self.utility).all():
            raise InputError(
                "The utility of some incomes is too large for a floating-point number. "
                "Lower model.risk_aversion or model.income_dispersion, or rescale the incomes."
            )
        gain = model.utility(np.where(affordable, consumption.away, 1)) - self.utility[1:]
        self._away_gain = np.where(affordable, gain / model.taste_scale, -_BARRED).clip(-_BARRED)
        self.log_options = np.log1p(affordable * allowed.sum(axis=1)[:, None])
        self.residents = np.outer(economy.population, self.incomes.shares)
        self._blocks = list(self._split(allowed))

    def _split(self, allowed: np.ndarray) -> Iterator[_Block]:
        """In order of beds a city's options come before it, which halves the work."""
        model, beds = self.model, self.economy.beds
        order = np.argsort(-beds, kind="stable")
        pairs_per_block, first = _BLOCK_ENTRIES / self.log_options[:, 0].size, 0
        while first < len(beds):
            step = max(1, int(pairs_per_block / (first + np.sqrt(pairs_per_block))))
            origins = order[first : first + step]
            destinations = order[: np.count_nonzero(beds >= beds[origins[-1]])]
            pairs = np.ix_(origins, destinations)
            costs = model.travel_disutility(self.economy.hours[pairs]) / model.taste_scale
            costs = np.where(allowed[pairs], np.minimum(costs, _BARRED), _BARRED)
            yield _Block(origins, destinations, first + np.arange(len(origins)), costs[:, None])
            first += step

    def has_options_of(self, other: "Market") -> bool:
        """Whether both list the same destinations for the same patients, in the same order."""
        return len(self._blocks) == len(other._blocks) and all(
            np.array_equal(ours.origins, theirs.origins)
            and np.array_equal(ours.destinations, theirs.destinations)
            for ours, theirs in zip(self._blocks, other._blocks, strict=True)
        )

    def expected(self, values: np.ndarray) -> np.ndarray:
        """Next month's values, discounted and averaged over next month's income."""
        return self.model.discount_factor * values @ self.incomes.transition.T

    def stakes(self, values: np.ndarray) -> np.ndarray:
        """What dying and staying sick cost beside recovering, in units of the taste shock."""
        expected = self.expected(values) / self.model.taste_scale
        return np.stack(np.broadcast_arrays(expected[0], expected[0] - expected[1:]), axis=-1)

    def choices(self, outcomes: Outcomes, values: np.ndarray) -> Iterator[Choices]:
        """`values` are those of the following month."""
        stakes = self.stakes(values)
        weights = np.concatenate([-stakes, self._away_gain[..., None]], axis=-1)
        risks = np.stack([outcomes.death, outcomes.still_sick, np.ones_like(outcomes.death)], 1)
        at_home = -np.einsum("skzj,sjk->ksz", stakes, risks[:, :2])
        # Every option shares this term. Left out of the scores, it costs them no digits.
        common = self.utility[1:] / self.model.taste_scale + stakes[..., 0]
        for origins, destinations, homes, costs in self._blocks:
            chosen = weights[:, origins]
            scores = chosen.reshape(len(chosen), -1, 3) @ risks[..., destinations]
            scores = scores.reshape(*chosen.shape[:3], -1)
            scores -= costs
            scores[:, np.arange(len(homes)), :, homes] = at_home[origins]
            best = scores.max(axis=-1, keepdims=True)
            scores -= best
            shares = np.exp(scores)
            total = shares.sum(axis=-1, keepdims=True)
            shares *= 1 / total
            log_access = (best + np.log(total))[..., 0] + common[:, origins]
            yield Choices(origins, destinations, homes, scores, shares, log_access)

    def earlier_values(self, values: np.ndarray, log_access: np.ndarray) -> np.ndarray:
        """Equations (A3) and (A6): this month's values from next month's."""
        expected = self.expected(values)
        illness = np.tensordot(self.model.incidence, expected[0] - expected[1:], 1)
        sick = self.model.taste_scale * (log_access - self.log_options)
        return np.concatenate([(self.utility[0] + expected[0] - illness)[None], sick])
