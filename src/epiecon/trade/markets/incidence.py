"""What a saving on any trade flow is worth to a country, from one adjoint solve.

In a closed economy with constant returns and fixed workers, a saving is worth its face value
(Hulten's theorem, Proposition 2 of the paper). Otherwise foreigners take part of it through the
terms of trade, or it moves workers and industries.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from epiecon.numerics.packing import Arrays, pack, unpack
from epiecon.runs.errors import ConvergenceError
from epiecon.trade.markets.equilibrium import MIGRATION_DAMPING, WAGE_DAMPING, Equilibrium

_TOLERANCE = 1e-9


class Incidence(NamedTuple):
    """A unit saved on a flow is worth seller[origin, sector] + buyer[destination, sector]."""

    seller: np.ndarray
    buyer: np.ndarray


def incidence(equilibrium: Equilibrium, residents: slice) -> Incidence:
    """For the income-weighted real wage of the `residents` regions. There must be no tariffs."""
    economy, technology = equilibrium.economy, equilibrium.economy.technology
    access, elasticity, scale = economy.access, economy.trade_elasticity, economy.scale_elasticity
    supply, demand, wage_bill = equilibrium.supply, equilibrium.demand, equilibrium.wage_bill
    outflow = supply * access.outbound(demand)
    trade = (outflow + demand * access.inbound(supply)[0]).sum(axis=1) / 2
    responsiveness = 1 + 2 * elasticity.max()
    crowding = 1 / responsiveness + economy.congestion
    counted = np.zeros_like(wage_bill)
    counted[residents] = 1
    mobile = slice(0 if economy.log_amenity is None else len(economy.log_amenity))

    def mean_over_sellers(values: np.ndarray) -> np.ndarray:
        total = access.own * supply * values + access.inbound(supply * values)[0]
        return total * np.exp(elasticity * equilibrium.log_price)

    def mean_over_buyers(values: np.ndarray) -> np.ndarray:
        total = access.own * demand * values + access.outbound(demand * values)
        return _ratio(supply * total, equilibrium.sales)

    def adjust(state: Arrays) -> Arrays:
        """Each array is the worth of slack in one condition: prices, goods, labour, utility."""
        price, goods, labour, utility = state
        weight = (counted + utility) * wage_bill
        cost = mean_over_buyers(price) - elasticity * goods
        spending = mean_over_sellers(goods)
        used = technology.input_demand(cost * equilibrium.sales)
        consumed = technology.consumption_share * weight[:, None]
        price = elasticity * spending + _ratio(used - consumed, equilibrium.spending)

        worker = wage_bill * (technology.log_cost_of_living(spending) - labour)
        payroll = ((technology.labour_share + scale) * cost * equilibrium.sales).sum(axis=1)
        numeraire = wage_bill * (weight + payroll + worker).sum() / wage_bill.sum()
        wage = weight + payroll + worker - numeraire
        labour = labour + WAGE_DAMPING * wage / (trade * responsiveness)
        goods = technology.log_bundle_cost(labour, spending) - scale * cost

        pull = (worker - numeraire - economy.congestion * weight)[mobile]
        workers = equilibrium.workers[mobile]
        utility = utility.copy()
        pull -= workers * pull.sum() / workers.sum()
        utility[mobile] += MIGRATION_DAMPING * pull / wage_bill[mobile] / crowding
        return price, goods, labour, utility

    hulten = -np.ones_like(supply), np.zeros_like(supply), 0 * counted, 0 * counted
    price, goods, _, _ = _affine_fixed_point(adjust, hulten)
    return Incidence(seller=elasticity * goods, buyer=-price)


def _affine_fixed_point(adjust: Callable[[Arrays], Arrays], start: Arrays) -> Arrays:
    """By GMRES, which needs no contraction: migration and economies of scale can undo one."""

    def image(vector: np.ndarray) -> np.ndarray:
        return pack(adjust(unpack(vector, start)))

    guess = pack(start)
    constant = image(np.zeros_like(guess))
    operator = LinearOperator((guess.size,) * 2, lambda x: x - image(x) + constant, dtype=float)
    found, failed = gmres(operator, constant, guess, rtol=_TOLERANCE, restart=300, maxiter=10)
    if failed:
        raise ConvergenceError(
            f"The incidence of savings was not found: residual "
            f"{np.abs(image(found) - found).max():.1e}, tolerance {_TOLERANCE:.0e}. "
            "The equilibrium is close to being unstable: lower model.scale_elasticity."
        )
    return unpack(found, start)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)
