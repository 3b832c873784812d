"""What can be measured in an equilibrium on a road network."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from epiecon.runs.checks import Check
from epiecon.trade.markets.access import NetworkAccess
from epiecon.trade.markets.checks import equilibrium_checks, gathering_checks
from epiecon.trade.markets.equilibrium import Equilibrium, solve_equilibrium
from epiecon.trade.markets.incidence import incidence
from epiecon.trade.transport.network import Network
from epiecon.trade.transport.routing import find_routes, routing_check
from epiecon.trade.transport.shipping import Shipping
from epiecon.trade.transport.traffic import Traffic


@dataclass(frozen=True, repr=False)
class Outcome:
    """An equilibrium with the trade costs behind it. Trade is in units of its own GDP."""

    shipping: Shipping
    equilibrium: Equilibrium

    @property
    def home(self) -> slice:
        """The country's regions, without the rest of the world."""
        return slice(len(self.shipping.regions))

    @property
    def access(self) -> NetworkAccess:
        return cast(NetworkAccess, self.equilibrium.economy.access)

    @cached_property
    def checks(self) -> list[Check]:
        routes = self.shipping.routes
        names = routes.network.nodes["name"].iloc[self.shipping.regions].tolist()
        return [
            routing_check(routes),
            *equilibrium_checks(self.equilibrium),
            *gathering_checks(self.equilibrium, names),
        ]

    @cached_property
    def gdp(self) -> float:
        return float(self.equilibrium.wage_bill[self.home].sum())

    @property
    def gdp_shares(self) -> np.ndarray:
        return self.equilibrium.wage_bill[self.home] / self.gdp

    @property
    def log_real_wage(self) -> np.ndarray:
        return self.equilibrium.log_real_wage[self.home]

    @cached_property
    def foreign_trade(self) -> np.ndarray:
        """Exports, then imports, each as regions by sectors."""
        supply, demand = self.equilibrium.supply / self.gdp, self.equilibrium.demand
        if not (border := self.access.border):
            return np.zeros((2, *supply.shape))
        exports = supply[:-1] * border.exporting * demand[-1]
        imports = supply[-1] * border.importing * demand[:-1]
        return border.inland * np.array([exports, imports])

    @cached_property
    def traffic(self) -> Traffic:
        foreign = self.foreign_trade.sum(axis=0) if self.shipping.is_open else None
        return Traffic(self.shipping, self._shipments(), foreign)

    @property
    def traffic_at_nodes(self) -> np.ndarray:
        """The value that passes along all the links of each node."""
        return np.bincount(self.shipping.routes.links.ravel(), np.repeat(self.traffic.on_links, 2))

    @cached_property
    def stakes(self) -> Traffic:
        """Traffic with each flow weighted by what a saving on it is worth to the country."""
        seller, buyer = incidence(self.equilibrium, self.home)
        domestic = self._shipments(seller[self.home]) + self._shipments(buyer=buyer[self.home])
        if not self.shipping.is_open:
            return Traffic(self.shipping, domestic, None)
        exports, imports = self.foreign_trade
        foreign = exports * (seller[:-1] + buyer[-1]) + imports * (seller[-1] + buyer[:-1])
        return Traffic(self.shipping, domestic, foreign)

    def moments(self) -> dict[str, float]:
        """The counterparts of the targets, and trade relative to GDP."""
        shipping, equilibrium = self.shipping, self.equilibrium
        tonnes = self._shipments(shipping.heaviness)
        by_road = tonnes * shipping.domestic.share
        local_sales = (equilibrium.supply * equilibrium.demand)[self.home].sum(axis=0) / self.gdp
        local_tonnes = local_sales @ (shipping.heaviness * shipping.traded)
        return {
            "shipment_km": np.vdot(by_road, shipping.straight_km) / (by_road.sum() + local_tonnes),
            "alternative_share": 1 - by_road.sum() / tonnes.sum(),
            "domestic_trade_to_gdp": self.traffic.domestic.sum(),
            "exports_to_gdp": self.foreign_trade[0].sum(),
        }

    def welfare_change(self, other: "Outcome") -> float:
        """Equation (19), with this outcome's weights."""
        return float(self.gdp_shares @ (other.log_real_wage - self.log_real_wage))

    def shipping_on(self, network: Network) -> Shipping:
        return replace(self.shipping, routes=find_routes(network, self.shipping.model))

    def on_network(self, network: Network) -> "Outcome":
        """The equilibrium of the same economy with other roads."""
        shipping = self.shipping_on(network)
        economy = replace(self.equilibrium.economy, access=shipping.access(like=self.access))
        return Outcome(shipping, solve_equilibrium(economy, start=self.equilibrium))

    def _shipments(
        self, seller: np.ndarray | float = 1.0, buyer: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """Flows between regions, added up over sectors with these weights on their two ends."""
        supply = self.equilibrium.supply[self.home] * seller * self.access.tradability / self.gdp
        return self.access.geography * (supply @ (self.equilibrium.demand[self.home] * buyer).T)
