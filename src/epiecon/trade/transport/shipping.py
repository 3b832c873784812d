"""Trade costs from routes: sector heaviness, the choice of port and the alternative mode."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from epiecon.numerics.geography import great_circle_km
from epiecon.trade.markets.access import Border, NetworkAccess
from epiecon.trade.model import DISTANCE_UNIT_KM, RoadParameters
from epiecon.trade.transport.routing import Routes, log_frechet_mean


class Choice(NamedTuple):
    """The cheaper of two options, under Fréchet taste shocks."""

    log_cost: np.ndarray
    share: np.ndarray
    """Of the first option: the elasticity of the expected cost to that option's cost."""
    elasticity: float

    @property
    def curvature(self) -> np.ndarray:
        """The second derivative of `log_cost` in the log cost of the first option."""
        return -self.elasticity * self.share * (1 - self.share)


def choose(log_first: np.ndarray, log_second: np.ndarray | float, elasticity: float) -> Choice:
    total = np.logaddexp(-elasticity * log_first, -elasticity * log_second)
    share = np.exp(-elasticity * log_first - total)
    return Choice(log_frechet_mean(elasticity) - total / elasticity, share, elasticity)


@dataclass(frozen=True)
class Shipping:
    """Equations (5) and (12) to (14)."""

    model: RoadParameters
    routes: Routes
    regions: np.ndarray
    """The nodes where people work; the others are junctions."""
    heaviness: np.ndarray
    traded: np.ndarray
    is_open: bool

    @cached_property
    def straight_km(self) -> np.ndarray:
        places = self.routes.network.places[self.regions]
        return great_circle_km(places[:, None], places)

    @property
    def log_sector_factor(self) -> np.ndarray:
        model = self.model
        return np.log(model.cost_level) + model.heaviness_elasticity * np.log(self.heaviness)

    @cached_property
    def domestic(self) -> Choice:
        """Road or the alternative mode between regions, before the sector's factor."""
        road = self.routes.log_cost[np.ix_(self.regions, self.regions)]
        return self._choose_mode(road, self.straight_km, 0.0)

    @cached_property
    def distant_ports(self) -> tuple[np.ndarray, np.ndarray]:
        """Each region's log cost index of the ports other than its own, and their shares."""
        ports, elasticity = self.routes.network.ports, self.model.port_elasticity
        appeal = -elasticity * self.routes.log_cost[np.ix_(self.regions, ports)]
        appeal[self.regions[:, None] == ports] = -np.inf
        total = logsumexp(appeal, axis=1)
        return -total / elasticity, np.exp(appeal - np.nan_to_num(total)[:, None])

    @cached_property
    def port(self) -> Choice:
        """A distant port or the region's own, which is free to reach: regions by sectors."""
        distant = self.distant_ports[0][:, None] + self.log_sector_factor
        own = np.where(np.isin(self.regions, self.routes.network.ports), 0, np.inf)
        return choose(distant, own[:, None], self.model.port_elasticity)

    @cached_property
    def border(self) -> Choice:
        """By road and port, or abroad by the alternative mode: regions by sectors."""
        if self.model.alternative_to_border == "direct":
            return self._choose_mode(self.port.log_cost, 0.0, 0.0)
        network = self.routes.network
        places = network.places[self.regions]
        km = great_circle_km(places[:, None], network.places[network.ports]).min(1, keepdims=True)
        inland = ~np.isin(self.regions, network.ports)[:, None]
        return self._choose_mode(self.port.log_cost, km, inland * self.log_sector_factor)

    def access(self, like: NetworkAccess | None = None) -> NetworkAccess:
        """The weights of these costs, with the border crossed as easily as in `like`."""
        elasticity = self.model.trade_elasticity
        geography = np.exp(-elasticity * self.domestic.log_cost)
        np.fill_diagonal(geography, 0)
        tradability = self.traded * np.exp(-elasticity * self.log_sector_factor)
        if not self.is_open:
            return NetworkAccess(geography, tradability)
        inland = np.exp(-elasticity * self.border.log_cost)
        if like and like.border:
            border = Border(inland, like.border.exporting, like.border.importing)
        else:
            border = Border(inland, self.traded * 1.0, self.traded * 1.0)
        return NetworkAccess(geography, tradability, border)

    def _choose_mode(
        self,
        log_road: np.ndarray,
        alternative_km: np.ndarray | float,
        log_factor: np.ndarray | float,
    ) -> Choice:
        model = self.model
        if model.alternative_cost is None:
            return Choice(log_road, np.ones_like(log_road), model.mode_elasticity)
        log_alternative = log_factor + model.alternative_cost * alternative_km / DISTANCE_UNIT_KM
        return choose(log_road, log_alternative, model.mode_elasticity)
