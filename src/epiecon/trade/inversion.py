"""The productivities and border costs at which an economy reproduces its accounts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epiecon.numerics.packing import Arrays
from epiecon.trade.accounts import Accounts
from epiecon.trade.markets.equilibrium import Equilibrium, cost_adjustment, iterate, log_intensity
from epiecon.trade.model import Markets, MultiSectorEconomy
from epiecon.trade.transport.shipping import Shipping

_TOLERANCE = 1e-11
_DAMPING = 0.7
_LONGEST_STEP = 2.0
_LEAST_ELASTICITY = 1e-4
"""Keeps rounding errors from being magnified where a sector's sales barely respond to its costs."""


class Inversion(NamedTuple):
    equilibrium: Equilibrium
    state: Arrays
    """A starting point for an inversion at nearby trade costs."""


def invert(shipping: Shipping, accounts: Accounts, start: Inversion | None = None) -> Inversion:
    """The result has constant returns: economies of scale are split off afterwards."""
    problem = _Problem(shipping, accounts)
    state = None if start is None else start.state
    if accounts.sales is None:
        return problem.match_sizes(state)
    return problem.match_sales(np.vstack([accounts.sales, accounts.world_sales]), state)


class _Problem:
    def __init__(self, shipping: Shipping, accounts: Accounts) -> None:
        self.accounts, self.technology = accounts, accounts.technology
        self.access, self.traded = shipping.access(), shipping.traded
        self.elasticity = shipping.model.trade_elasticity
        self.home = slice(len(shipping.regions))
        self.shape = len(accounts.workers), len(self.traded)
        self.foreign_trade = np.array([accounts.exports, accounts.imports])

    def match_sales(self, sales: np.ndarray, start: Arrays | None) -> Inversion:
        """Sales fix all spending, so each sector's unit costs solve a matrix scaling problem."""
        wage_bill, deficit = self.accounts.with_world(self.technology.wage_bill(sales[self.home]))
        free = np.zeros(self.shape, bool)
        free[self.home] = self.traded & (sales[self.home] > 0)
        absent = np.zeros(self.shape)
        absent[self.home] = np.where(free.any(axis=0) & ~free[self.home], np.inf, 0)

        def open_markets(state: Arrays) -> tuple[MultiSectorEconomy, Markets]:
            economy = self._economy(state[1], wage_bill, deficit, np.zeros(self.shape))
            return economy, economy.markets(state[0] + absent, wage_bill, sales)

        def adjust(state: Arrays, _: object) -> Arrays:
            markets = open_markets(state)[1]
            local = markets.sales - markets.outflow
            response = 1 - np.nan_to_num(local**2 / markets.spending / markets.sales)
            excess = np.log(markets.sales / sales) / np.maximum(response, _LEAST_ELASTICITY)
            step = np.where(free, _limited(excess) / self.elasticity, 0)
            # Only relative costs matter within a sector, so their level is held where it is.
            drift = step.sum(axis=0) / np.maximum(free.sum(axis=0), 1)
            return state[0] + step - drift * free, self._adjust_crossing(state[1], markets)

        share = np.divide(sales, sales[self.home].sum(axis=0), where=free, out=np.ones(self.shape))
        start = start or (-np.log(share) / self.elasticity, self._first_crossing())
        state, rounds = iterate(adjust, start, _TOLERANCE, "The calibration to sales")
        economy, markets = open_markets(state)
        log_wage = np.log(wage_bill / economy.workers)
        log_price = self._with_local_prices(log_wage, markets.log_price)
        log_cost = np.where(self.traded, state[0] + absent, log_price)
        log_productivity = self.technology.log_bundle_cost(log_wage, log_price) - log_cost
        economy = replace(economy, log_productivity=log_productivity)
        markets = markets._replace(log_price=log_price)
        return Inversion(Equilibrium.of(economy, log_wage, economy.workers, markets, rounds), state)

    def match_sizes(self, start: Arrays | None) -> Inversion:
        """One productivity per region moves, as wages would, until its trade is balanced."""
        accounts, home = self.accounts, self.home

        def open_markets(state: Arrays) -> tuple[MultiSectorEconomy, np.ndarray, Markets]:
            log_productivity, log_price, intensity = state[0], state[2], np.exp(state[3])
            size = accounts.size / (intensity[home] @ accounts.size_weight)
            wage_bill, deficit = accounts.with_world(size / size.sum())
            by_sector = np.broadcast_to(log_productivity[:, None], self.shape)
            economy = self._economy(state[1], wage_bill, deficit, by_sector)
            log_wage, sales = np.log(wage_bill / economy.workers), intensity * wage_bill[:, None]
            log_cost = economy.log_unit_cost(log_wage, log_price, sales)
            return economy, log_wage, economy.markets(log_cost, wage_bill, sales)

        def adjust(state: Arrays, ripple: np.ndarray | None) -> Arrays:
            economy, _, markets = open_markets(state)
            wage_bill = self.technology.wage_bill(markets.sales)
            # Productivity reaches costs again through inputs, by the ratio of sales to wages.
            step = cost_adjustment(economy, markets, ripple) * wage_bill / markets.sales.sum(axis=1)
            log_productivity = state[0].copy()
            log_productivity[home] -= step[home] - np.average(step[home], weights=accounts.size)
            ease = self._adjust_crossing(state[1], markets)
            return (
                log_productivity,
                ease,
                markets.log_price,
                log_intensity(markets.sales, wage_bill),
            )

        def observe(state: Arrays, rounds: int = 0) -> Equilibrium:
            economy, log_wage, markets = open_markets(state)
            return Equilibrium.of(economy, log_wage, economy.workers, markets, rounds)

        typical = log_intensity(accounts.sector_sales[None], np.ones(1)) + np.zeros(self.shape)
        start = start or (np.zeros(self.shape[0]), self._first_crossing(), 0 * typical, typical)
        state, rounds = iterate(adjust, start, _TOLERANCE, "The calibration to sizes", observe)
        return Inversion(observe(state, rounds), state)

    def _economy(
        self, log_ease: np.ndarray, wage_bill: np.ndarray, deficit: np.ndarray, log_tfp: np.ndarray
    ) -> MultiSectorEconomy:
        return MultiSectorEconomy(
            technology=self.technology,
            access=self.access.with_crossing(*np.exp(log_ease) * (self.foreign_trade > 0)),
            trade_elasticity=np.full(self.shape[1], self.elasticity),
            log_productivity=log_tfp,
            workers=self.accounts.workers,
            deficit=deficit,
            world_wage_bill=wage_bill.sum(),
        )

    def _first_crossing(self) -> np.ndarray:
        return np.log(np.where(self.foreign_trade > 0, self.foreign_trade, 1))

    def _adjust_crossing(self, log_ease: np.ndarray, markets: Markets) -> np.ndarray:
        """Ease the border for the sectors that export or import too little."""
        shortfall = np.log(self.foreign_trade / [markets.inflow[-1], markets.outflow[-1]])
        return log_ease + np.where(self.foreign_trade > 0, _limited(shortfall), 0)

    def _with_local_prices(self, log_wage: np.ndarray, log_price: np.ndarray) -> np.ndarray:
        """Sales say nothing of productivity in non-traded sectors, so it is taken to be 1."""
        local = ~self.traded
        log_price = log_price * self.traded
        direct = self.technology.log_bundle_cost(log_wage, log_price)[:, local]
        own_inputs = self.technology.input_share[np.ix_(local, local)]
        log_price[:, local] = np.linalg.solve(np.eye(local.sum()) - own_inputs, direct.T).T
        return log_price


def _limited(step: np.ndarray) -> np.ndarray:
    return np.clip(_DAMPING * step, -_LONGEST_STEP, _LONGEST_STEP)
