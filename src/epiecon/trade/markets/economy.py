"""The fundamentals of a multi-sector economy, and the equations of its markets.

Arrays are regions by sectors unless they say otherwise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiecon.trade.markets.access import Access


@dataclass(frozen=True)
class Technology:
    """Cobb-Douglas shares: common to all regions, or with regions as a first axis."""

    labour_share: np.ndarray
    input_share: np.ndarray
    """Sectors by the inputs that they use."""
    consumption_share: np.ndarray

    def log_bundle_cost(self, log_wage: np.ndarray, log_price: np.ndarray) -> np.ndarray:
        inputs = _row_products(log_price, np.swapaxes(self.input_share, -1, -2))
        return self.labour_share * log_wage[:, None] + inputs

    def input_demand(self, sales: np.ndarray) -> np.ndarray:
        return _row_products(sales, self.input_share)

    def wage_bill(self, sales: np.ndarray) -> np.ndarray:
        return (self.labour_share * sales).sum(axis=-1)

    def log_cost_of_living(self, log_price: np.ndarray) -> np.ndarray:
        return (self.consumption_share * log_price).sum(axis=-1)


def _row_products(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return rows @ matrices if matrices.ndim == 2 else (rows[:, None, :] @ matrices)[:, 0]


class Markets(NamedTuple):
    """What buyers do at given wages, input prices and planned sales."""

    log_price: np.ndarray
    income: np.ndarray
    spending: np.ndarray
    sales: np.ndarray
    outflow: np.ndarray
    """Sales to other regions, net of tariffs; `inflow` is purchases from them."""
    inflow: np.ndarray


@dataclass(frozen=True)
class Economy:
    technology: Technology
    access: Access
    trade_elasticity: np.ndarray
    """By sector: σ − 1 for Armington goods, the Fréchet shape for Eaton-Kortum ones."""
    log_productivity: np.ndarray
    """−∞ where a region does not make a good."""
    workers: np.ndarray
    deficit: np.ndarray
    """By region, adding up to zero."""
    world_wage_bill: float
    """The numeraire."""
    scale_elasticity: float = 0.0
    log_amenity: np.ndarray | None = None
    """If given, workers move freely among the first len(log_amenity) regions."""

    def log_unit_cost(
        self, log_wage: np.ndarray, log_price: np.ndarray, sales: np.ndarray
    ) -> np.ndarray:
        """Equation (10), with productivity rising in a sector's local employment."""
        log_cost = self.technology.log_bundle_cost(log_wage, log_price) - self.log_productivity
        if self.scale_elasticity:
            log_cost -= self.scale_elasticity * self.log_employment(log_wage, sales)
        return log_cost

    def log_employment(self, log_wage: np.ndarray, sales: np.ndarray) -> np.ndarray:
        payroll = np.maximum(self.technology.labour_share * sales, np.finfo(float).tiny)
        return np.log(payroll) - log_wage[:, None]

    def log_real_wage(self, log_wage: np.ndarray, log_price: np.ndarray) -> np.ndarray:
        return log_wage - self.technology.log_cost_of_living(log_price)

    def markets(self, log_cost: np.ndarray, wage_bill: np.ndarray, sales: np.ndarray) -> Markets:
        """Equations (C.1) and (C.2), with deficits and tariff revenue added to income."""
        supply = np.exp(-self.trade_elasticity * log_cost)
        local = self.access.own * supply
        distant, distant_net = self.access.inbound(supply)
        choice = local + distant
        duty = (distant - distant_net) / choice

        consumption_share = self.technology.consumption_share
        inputs = self.technology.input_demand(sales)
        income = wage_bill + self.deficit + (duty * inputs).sum(axis=1)
        income /= 1 - (duty * consumption_share).sum(axis=1)
        # A surplus may exceed earnings on the way to the equilibrium.
        spending = consumption_share * np.maximum(income, 0)[:, None] + inputs

        demand = spending / choice
        outflow = supply * self.access.outbound(demand)
        return Markets(
            log_price=-np.log(choice) / self.trade_elasticity,
            income=income,
            spending=spending,
            sales=local * demand + outflow,
            outflow=outflow,
            inflow=distant_net * demand,
        )
