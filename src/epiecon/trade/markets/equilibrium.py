"""The competitive equilibrium, as one accelerated fixed point in wages, prices and sales.

A round costs two products with the access weights. The linear system of size regions × sectors,
which the paper solves afresh in every round, is never formed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from epiecon.numerics.fixed_point import fixed_point
from epiecon.numerics.packing import Arrays, pack, unpack
from epiecon.runs.errors import ConvergenceError
from epiecon.trade.model import Markets, MultiSectorEconomy

TOLERANCE = 1e-11
MAX_ROUNDS = 10_000
WAGE_DAMPING = 0.7
MIGRATION_DAMPING = 0.2
_STAGE = 200
_NEAR = 1e-2
_LEAST_TIE = 1e-4
"""Limits how far the rounding error in a group's imbalance is magnified."""
_NO_SALES = 1e-16
"""Stands for zero sales per unit of wages, which have no logarithm."""
_ADVICE = (
    "Likely causes are regions that hardly trade, a deficit that trade cannot carry, or strong "
    "economies of scale. Try lower trade costs or elasticities."
)


@dataclass(frozen=True)
class Equilibrium:
    economy: MultiSectorEconomy
    log_wage: np.ndarray
    workers: np.ndarray
    log_price: np.ndarray
    income: np.ndarray
    spending: np.ndarray
    sales: np.ndarray
    rounds: int

    @classmethod
    def of(
        cls,
        economy: MultiSectorEconomy,
        log_wage: np.ndarray,
        workers: np.ndarray,
        at: Markets,
        rounds: int,
    ) -> "Equilibrium":
        return cls(
            economy, log_wage, workers, at.log_price, at.income, at.spending, at.sales, rounds
        )

    @property
    def wage_bill(self) -> np.ndarray:
        return np.exp(self.log_wage) * self.workers

    @property
    def log_real_wage(self) -> np.ndarray:
        return self.economy.log_real_wage(self.log_wage, self.log_price, np.log(self.workers))

    @cached_property
    def log_cost(self) -> np.ndarray:
        return self.economy.log_unit_cost(self.log_wage, self.log_price, self.sales)

    @property
    def supply(self) -> np.ndarray:
        """A flow is the origin's supply × the access weight × the destination's demand."""
        return np.exp(-self.economy.trade_elasticity * self.log_cost)

    @property
    def demand(self) -> np.ndarray:
        return self.spending * np.exp(self.economy.trade_elasticity * self.log_price)

    def flows(self, sector: int) -> np.ndarray:
        """The value shipped from each origin to each destination, net of tariffs."""
        weights, tariffs = self.economy.access.matrices(sector)
        return self.supply[:, [sector]] * weights * self.demand[:, sector] / (1 + tariffs)


def solve_equilibrium(
    economy: MultiSectorEconomy, start: Equilibrium | None = None, tolerance: float = TOLERANCE
) -> Equilibrium:
    """Start from a nearby equilibrium, or else from equal wages and prices everywhere."""
    guess = _flat_state(economy) if start is None else state_of(start, economy)

    def observe(state: Arrays, rounds: int = 0) -> Equilibrium:
        markets = _open_markets(economy, state)
        return Equilibrium.of(economy, state[0], np.exp(state[1]), markets, rounds)

    # Migration is capped in each round, and extrapolating from capped steps goes nowhere.
    reach = 1.0 if economy.log_amenity is None else MIGRATION_DAMPING / 2
    adjust = partial(adjust_state, economy)
    advice = _ADVICE if economy.log_amenity is None else gathering_cause(economy)
    return observe(*iterate(adjust, guess, tolerance, "The equilibrium", observe, reach, advice))


def gathering_cause(economy: MultiSectorEconomy) -> str:
    """Why workers or industries may gather in a few regions, and what would stop them."""
    if economy.log_amenity is None:
        return "Economies of scale draw industries together: lower model.scale_elasticity."
    # In a region that does not trade, these two are all that more workers do to the real wage.
    pull = economy.scale_elasticity * np.max(economy.technology.output_multiplier())
    push = economy.congestion
    if pull > push:
        return (
            f"Economies of scale outweigh congestion: 1% more workers raise a region's real wage "
            f"by {pull:.2g}%, and housing lowers it by {push:.2g}%. Set model.housing_share well "
            f"above {pull / (1 + pull):.2f}, or lower model.scale_elasticity."
        )
    return (
        f"Congestion is too weak to keep workers from gathering where the real wage is highest: "
        f"1% more of them lower it by {push - pull:.2g}% in a region that hardly trades. "
        "Raise model.housing_share."
    )


def adjust_state(
    economy: MultiSectorEconomy, state: Arrays, ripple: np.ndarray | None = None
) -> Arrays:
    """One round of adjustment, in the logs of wages, workers, prices and sales per wage bill."""
    log_wage, log_workers = state[:2]
    markets = _open_markets(economy, state)
    if economy.log_amenity is not None:
        log_workers = _migrate(economy, economy.log_amenity, markets, log_wage, log_workers)
    else:
        log_workers = np.log(economy.workers)
    log_wage = log_wage + cost_adjustment(economy, markets, ripple)
    inflation = np.log(np.exp(log_wage + log_workers).sum() / economy.world_wage_bill)
    intensity = log_intensity(markets.sales, economy.technology.wage_bill(markets.sales))
    return log_wage - inflation, log_workers, markets.log_price - inflation, intensity


def state_of(equilibrium: Equilibrium, economy: MultiSectorEconomy) -> Arrays:
    """An equilibrium as a state of `economy`, which may have other fundamentals."""
    workers = economy.workers if economy.log_amenity is None else equilibrium.workers
    intensity = log_intensity(equilibrium.sales, equilibrium.wage_bill)
    return equilibrium.log_wage, np.log(workers), equilibrium.log_price, intensity


def cost_adjustment(
    economy: MultiSectorEconomy, markets: Markets, ripple: np.ndarray | None
) -> np.ndarray:
    """The rise in each region's log costs that would close most of its trade imbalance.

    The imbalance is relative to the region's trade, not its income, so that a remote region
    adjusts as fast as an open one.
    """
    receipts = markets.outflow.sum(axis=1) + np.maximum(economy.deficit, 0)
    payments = markets.inflow.sum(axis=1) + np.maximum(-economy.deficit, 0)
    if ripple is not None:
        return WAGE_DAMPING * np.tanh(ripple @ (receipts - payments))
    return WAGE_DAMPING * np.log(receipts / payments) / _responsiveness(economy, markets)


def log_intensity(sales: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Sales relative to the size of their region, which change little as wages adjust."""
    return np.log(np.maximum(sales / size[:, None], _NO_SALES))


def iterate(
    adjust: Callable[[Arrays, np.ndarray | None], Arrays],
    state: Arrays,
    tolerance: float,
    subject: str,
    observe: Callable[[Arrays], Equilibrium] | None = None,
    reach: float = 1.0,
    advice: str = _ADVICE,
) -> tuple[Arrays, int]:
    """The arrays that `adjust` leaves unchanged, and the rounds that it took to find them.

    If progress stalls near the end, every other stage of rounds gives `adjust` the `_ripple` of
    what `observe` returns.
    """

    def update(vector: np.ndarray, ripple: np.ndarray | None) -> np.ndarray:
        return pack(adjust(unpack(vector, state), ripple))

    rounds, ripple = 0, None
    while rounds < MAX_ROUNDS:
        found = fixed_point(
            partial(update, ripple=ripple),
            pack(state),
            tolerance=tolerance,
            max_iterations=min(MAX_ROUNDS - rounds, _STAGE if observe else MAX_ROUNDS),
            reach=reach,
        )
        state, rounds = unpack(found.value, state), rounds + found.iterations
        if found.converged:
            return state, rounds
        if found.iterations < _STAGE:
            break
        stalled = ripple is None and found.residual < _NEAR
        ripple = _ripple(observe(state)) if observe and stalled else None
    raise ConvergenceError(
        f"{subject} was not found: after {rounds:,} rounds the logarithms still moved by "
        f"{found.residual:.1e}, tolerance {tolerance:.0e}. {advice}"
    )


def _ripple(near: Equilibrium) -> np.ndarray:
    """How every region's costs must move to close one region's imbalance: an inverse Laplacian.

    Regions that trade with one another, and hardly with the rest, must move as a group. Adjusting
    each by its own imbalance takes thousands of rounds to do that.
    """
    ties = np.zeros((len(near.log_wage),) * 2)
    for sector, elasticity in enumerate(near.economy.trade_elasticity):
        ties += (0.5 + elasticity) * near.flows(sector)
    ties = ties + ties.T
    np.fill_diagonal(ties, 0)
    total = ties.sum(axis=1)
    return np.linalg.inv((1 + _LEAST_TIE) * np.eye(len(ties)) - ties / total[:, None]) / total


def _responsiveness(economy: MultiSectorEconomy, markets: Markets) -> np.ndarray:
    """An upper estimate of the elasticity of a region's trade balance to its own costs."""
    trade = markets.outflow + markets.inflow
    return 1 + 2 * (trade @ economy.trade_elasticity) / trade.sum(axis=1)


def _migrate(
    economy: MultiSectorEconomy,
    log_amenity: np.ndarray,
    markets: Markets,
    log_wage: np.ndarray,
    log_workers: np.ndarray,
) -> np.ndarray:
    """Move workers towards higher utility, keeping their total."""
    mobile = slice(len(log_amenity))
    utility = log_amenity + economy.log_real_wage(log_wage, markets.log_price, log_workers)[mobile]
    gap = utility - np.average(utility, weights=np.exp(log_workers[mobile]))
    crowding = 1 / _responsiveness(economy, markets)[mobile] + economy.congestion
    step = MIGRATION_DAMPING * np.tanh(gap / crowding)
    moved = np.log(economy.workers)
    moved[mobile] = log_workers[mobile] + step
    moved[mobile] -= np.log(np.exp(moved[mobile]).sum() / economy.workers[mobile].sum())
    return moved


def _open_markets(economy: MultiSectorEconomy, state: Arrays) -> Markets:
    log_wage, log_workers, log_price, log_intensity = state
    wage_bill = np.exp(log_wage + log_workers)
    sales = np.exp(log_intensity) * wage_bill[:, None]
    return economy.markets(economy.log_unit_cost(log_wage, log_price, sales), wage_bill, sales)


def _flat_state(economy: MultiSectorEconomy) -> Arrays:
    shape = economy.log_productivity.shape
    log_wage = np.log(economy.world_wage_bill / economy.workers.sum())
    return (
        np.full(shape[0], log_wage),
        np.log(economy.workers),
        np.full(shape, log_wage),
        np.full(shape, -np.log(shape[1])),
    )
