"""Roads and trade: route choice, spatial equilibrium and the value of a project or a tariff."""

from epiecon.trade.appraisal import appraise
from epiecon.trade.calibration import calibrate
from epiecon.trade.config import Finance, Targets
from epiecon.trade.country import read_country
from epiecon.trade.estimation.routes import estimate_routes
from epiecon.trade.estimation.simulation import simulate_customs
from epiecon.trade.estimation.validation import validate
from epiecon.trade.model import RoadParameters as Model
from epiecon.trade.ranking import rank_segments
from epiecon.trade.simulation import simulate_country
from epiecon.trade.tariffs.scenario import TariffChange, change_tariffs
from epiecon.trade.tariffs.world import read_world
from epiecon.trade.transport.distances import shortest_distances, spanning_tree_network
from epiecon.trade.transport.network import read_network
from epiecon.trade.transport.road_graph import edges_from_road_graph

__all__ = [
    "Finance",
    "Model",
    "Targets",
    "TariffChange",
    "appraise",
    "calibrate",
    "change_tariffs",
    "edges_from_road_graph",
    "estimate_routes",
    "rank_segments",
    "read_country",
    "read_network",
    "read_world",
    "shortest_distances",
    "simulate_country",
    "simulate_customs",
    "spanning_tree_network",
    "validate",
]
