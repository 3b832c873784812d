"""A systematic search for the steady states of an economy, stable or not.

From every stable one that is known, groups of cities and then single cities are pushed both
ways. Between every two, Newton's method looks for the unstable one that parts them.
"""

import heapq
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from epiecon.hospitals.choice import Market
from epiecon.hospitals.clearing import Clearing
from epiecon.hospitals.equilibrium import SAME_EQUILIBRIUM, Equilibrium, converge, home_patients
from epiecon.hospitals.stability import growth_rates
from epiecon.runs.errors import ConvergenceError

_START_SPREAD = 0.5
_GROUP_PUSHES, _CITY_PUSH = (2.0, 8.0), 4.0
_MIXES = (0.5, 0.25, 0.75, 0.1, 0.9)
_NEWTON_STEPS = 40
_NEAREST, _GROUPS, _BETWEEN, _CITIES, _IF_ONE_IS_MISSING = range(5)
"""The order of the searches, so that a search that is cut short has made the most fruitful."""
_MOST_SEARCHES, _WORK = 1000, 300_000


class Found(NamedTuple):
    state: Equilibrium
    route: str
    growth_rate: float
    """Of a small disturbance, in the direction in which it grows fastest."""
    unstable_directions: int


def default_searches(cities: int) -> int:
    """About the same work at any size, as that of a search grows with the pairs of cities."""
    return min(_MOST_SEARCHES, _WORK // cities**2)


def starting_patients(market: Market, starts: int, seed: int) -> dict[str, np.ndarray]:
    home, beds = home_patients(market.model, market.economy), market.economy.beds
    guesses = {"no travel": home, "in proportion to beds": beds * home.sum() / beds.sum()}
    random = np.random.default_rng(seed)
    # Mirrored pairs push each city both ways, so that one that can tip is likely to.
    for pair in range(1, starts // 2 + 1):
        push = np.exp(_START_SPREAD * random.standard_normal(len(home)))
        guesses |= {f"random {pair}": home * push, f"random {pair}, mirrored": home / push}
    return dict(list(guesses.items())[: max(starts, 1)])


class Survey:
    """The equilibria that some finished searches lead to, within a number of searches in all."""

    def __init__(self, starts: Mapping[str, Equilibrium], searches: int, max_steps: int) -> None:
        self.found: list[Found] = []
        self.searches, self._max_steps, self._order = len(starts), max_steps, count()
        self.unconverged = sum(not state.converged for state in starts.values())
        self._waiting: list[tuple[tuple[int, float, int], str, Callable[[], Equilibrium]]] = []
        for route, state in starts.items():
            self._add(state, route)
        while not self.finished and self.searches < searches:
            (stage, *_), route, search = heapq.heappop(self._waiting)
            self.searches += 1
            try:
                converged = self._add(search(), route)
            except ConvergenceError:
                converged = False
            # Between two equilibria that are not neighbours there is nothing to converge to.
            self.unconverged += not converged and stage in (_GROUPS, _CITIES)
        self.found[1:] = sorted(self.found[1:], key=lambda found: found.unstable_directions)

    @property
    def states(self) -> list[Equilibrium]:
        return [found.state for found in self.found]

    @property
    def balanced(self) -> bool:
        """By the Poincaré-Hopf theorem these signs sum to 1 over all equilibria."""
        return sum((-1) ** found.unstable_directions for found in self.found) == 1

    @property
    def finished(self) -> bool:
        return not self._waiting or (self._waiting[0][0][0] == _IF_ONE_IS_MISSING and self.balanced)

    def _add(self, state: Equilibrium, route: str) -> bool:
        if state.converged and all(state.gap(old) > SAME_EQUILIBRIUM for old in self.states):
            rates = growth_rates(state)
            new = Found(state, route, float(rates[0]), int((rates > 0).sum()))
            for stage, rank, name, search in self._searches_from(new):
                heapq.heappush(self._waiting, ((stage, rank, next(self._order)), name, search))
            self.found.append(new)
        return state.converged

    def _searches_from(
        self, new: Found
    ) -> Iterator[tuple[int, float, str, Callable[[], Equilibrium]]]:
        state, stable = new.state, not new.unstable_directions
        if stable or not self.found:
            for factor in _GROUP_PUSHES:
                for signs in _halves(state.market.economy.beds):
                    push = partial(self._pushed, state, signs, factor)
                    yield _GROUPS, factor, "pushing half the cities up and half down", push
            for number, city in enumerate(state.market.economy.cities):
                for way, factor in (("more", _CITY_PUSH), ("fewer", 1 / _CITY_PUSH)):
                    push = partial(self._pushed, state, number, factor)
                    yield _CITIES, 0, f"{way} patients in {city}", push
        peers = [
            old.state for old in self.found if old.unstable_directions == new.unstable_directions
        ]
        peers.sort(key=lambda peer: np.abs(peer.patients - state.patients).sum())
        for rank, peer in enumerate(peers):
            for attempt, mix in enumerate(_MIXES):
                stage = _BETWEEN if rank else _NEAREST
                stage = stage if stable and not attempt else _IF_ONE_IS_MISSING
                search = partial(self._between, peer, state, mix)
                yield stage, attempt + rank, "between two others", search

    def _pushed(self, state: Equilibrium, where: int | np.ndarray, factor: float) -> Equilibrium:
        powers = np.arange(len(state.patients)) == where if isinstance(where, int) else where
        search = Clearing(state.market, state.patients * factor**powers, lingering=True)
        return converge(search, state.values, self._max_steps, self.states)

    def _between(self, one: Equilibrium, other: Equilibrium, mix: float) -> Equilibrium:
        patients = one.patients + mix * (other.patients - one.patients)
        search = Clearing(one.market, patients, lingering=True, any_stability=True)
        search.hold((one.options, 1 - mix), (other.options, mix))
        values = one.values + mix * (other.values - one.values)
        return converge(search, values, min(self._max_steps, _NEWTON_STEPS), self.states)


def _halves(beds: np.ndarray) -> np.ndarray:
    """Rows of ±1, by the binary digits of rank: any two cities go opposite ways in some row."""
    ranks = np.argsort(np.argsort(beds, kind="stable"))
    signs = 2 * (ranks >> np.arange((len(beds) - 1).bit_length())[:, None] & 1) - 1
    return np.concatenate([signs, -signs])
