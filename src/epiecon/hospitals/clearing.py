"""Newton steps towards patient numbers that bring themselves about.

A life is worth thousands of taste shocks, so shares jump from nothing to everything within a
hair's breadth of congestion, and Newton's method in patient numbers alone keeps leaping over
the jump. As in primal-dual methods, the shares of such patients are unknowns of their own:
they move by bounded factors, and each step aims at indifference between the options in use.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import exprel

from epiecon.hospitals.choice import Market
from epiecon.hospitals.demand import Demand, Options

_SHARP = 1.0
"""Patients whose scores fall faster than this in log patients get shares of their own."""
_ENTRY_SHARE = 0.03
_LEAST_FACTOR = 0.1
_FORGOTTEN_SHARE = 1e-4
_RADII = (0.3, 0.1, 0.2, 0.05)
"""Bounds on a step in log patients. They take turns, which breaks cycles of steps."""
_STEPS_PER_RADIUS = 20
_CLOSE = 1e-3
"""Within this excess, steps are plain Newton steps."""
_FAINT = 1e-4
"""Weaker links between cities are left out of the steps, to keep their system sparse."""


class Clearing:
    """The state of one search. With `lingering`, the sick pile up where recovery is slow.

    Steps are bent towards a stable equilibrium, unless `any_stability` is set.
    """

    def __init__(
        self, market: Market, patients: np.ndarray, *, lingering: bool, any_stability: bool = False
    ) -> None:
        self.patients, self._any_stability = patients, any_stability
        self.keys = np.zeros(0, dtype=int)
        self._shares: np.ndarray = np.zeros(0)
        self.market, self._lingering, self.steps = market, lingering, 0
        self._newly_sick = market.economy.population * sum(market.model.incidence)

    def hold(self, *weighted: tuple[Options, float]) -> None:
        """Start from a mix of these shares, which must be of a market with the same options."""
        keys = np.concatenate([options.keys for options, _ in weighted])
        shares = np.concatenate([weight * options.shares for options, weight in weighted])
        self.keys, places = np.unique(keys, return_inverse=True)
        self._shares = np.bincount(places, shares)

    def excess(self, demand: Demand) -> np.ndarray:
        return np.log(demand.patients / self.patients)

    def step(self, demand: Demand) -> None:
        keys, kinds, destinations, scores, shares = demand.options
        cities, excess = len(self.patients), self.excess(demand)

        def by_kind(terms: np.ndarray) -> np.ndarray:
            return np.bincount(kinds, terms)[kinds]

        def by_city(terms: np.ndarray) -> np.ndarray:
            return np.bincount(destinations, terms, cities)

        def centred(terms: np.ndarray) -> np.ndarray:
            return terms - by_kind(held * terms) / listed

        listed, sick = by_kind(shares), demand.sick.take(kinds)
        score_slopes, stays, stay_slopes = self._slopes(demand)
        held = np.zeros_like(shares)
        held[np.searchsorted(keys, self.keys)] = self._shares
        crowding = np.abs(score_slopes) if self._any_stability else -score_slopes
        sharp = by_kind(held * crowding) > _SHARP
        held = np.where(sharp, np.maximum(held, np.minimum(shares, _ENTRY_SHARE)), shares)
        held = held * listed / by_kind(held) + 1e-300
        gaps = centred(np.where(sharp, scores - np.log(held), 0))
        moved = held * (1 + gaps) - shares
        lingerers = held * by_kind(moved * stays)
        spillovers = stay_slopes + score_slopes * (centred(stays) - 1)

        # The logarithmic mean turns a difference of patients into one of their logarithms.
        scale = self.patients * exprel(excess)
        target = excess + by_city(sick * (moved + lingerers)) / scale
        own = demand.own_slopes + by_city(sick * (held - shares) * score_slopes)
        shape = demand.sick.size, cities
        pairs = kinds, destinations
        arrivals = sparse.csr_array((sick * held / scale[destinations], pairs[::-1]), shape[::-1])
        cross = arrivals @ sparse.csr_array((held * spillovers, pairs), shape)
        change = self._solve(cross, 1 - own / scale, excess, target)

        held *= np.maximum(1 + centred(gaps + score_slopes * change[destinations]), _LEAST_FACTOR)
        held *= listed / by_kind(held)
        kept = held > _FORGOTTEN_SHARE
        self.keys, self._shares = keys[kept], held[kept]
        self.patients = self.patients * np.exp(change)
        self.steps += 1

    def _slopes(self, demand: Demand) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each option's slope of score in log patients, months of illness added, and their slope.

        The response of values is left out: it is a few percent of these.
        """
        _, kinds, destinations, *_ = demand.options
        model = self.market.model
        slopes = model.outcome_slopes(demand.outcomes)
        wards = kinds // demand.sick[0].size * len(self.patients) + destinations
        life, health = self.market.stakes(demand.values).reshape(-1, 2).T
        staying = slopes.still_sick.take(wards)
        scores = -life[kinds] * slopes.death.take(wards) - health[kinds] * staying
        spell = self._lingering / (1 - demand.prospects.still_sick + sum(model.incidence))
        months = spell.take(kinds)
        return scores, months * demand.outcomes.still_sick.take(wards), months * staying

    def _solve(
        self, cross: sparse.csr_array, own: np.ndarray, excess: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        """The step, bent towards the way patients would drift, and so to a stable equilibrium."""
        radius = _RADII[self.steps // _STEPS_PER_RADIUS % len(_RADII)]
        # A hospital that is being deserted has a long way to go.
        radius *= np.maximum(1, np.log(self._newly_sick / self.patients))
        far = not self._any_stability and np.abs(excess).max() > _CLOSE
        if far:
            drag = np.minimum(np.abs(excess), np.abs(target)).clip(1e-9, 1) / radius
            own = np.maximum(own, cross.diagonal()) + drag
        cross.data[np.abs(cross.data) < _FAINT] = 0
        cross.eliminate_zeros()
        system = (sparse.diags_array(own) - cross).tocsc()
        try:
            lu = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:  # singular: one round of plain iteration moves on from here
            return excess.clip(-radius, radius)
        change, signs = lu.solve(target), np.sign(lu.U.diagonal())
        if far and (signs < 0).any():
            # A negative pivot marks cities that are tipping. Newton would lead them back uphill.
            reversed_target = lu.L @ (signs * (lu.U @ change[np.argsort(lu.perm_c)]))
            change = lu.solve(reversed_target[lu.perm_r])
        return change.clip(-radius, radius)
