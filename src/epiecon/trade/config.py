"""The keys of a roads config, beyond those of the model."""

from pydantic import Field, PositiveFloat

from epiecon.runs.config import DataPath, RunConfig, Section
from epiecon.tables import TableOptions
from epiecon.trade.model import Finance, Model, Targets
from epiecon.trade.transport.distances import DISTANCE_WEIGHTS


class Data(Section):
    folder: DataPath | None = None
    """Without one, the data are simulated."""
    format: TableOptions = TableOptions()


class RoadData(Data):
    radius_km: PositiveFloat = 30.0
    """How near a road must pass to serve a city, when edges come from points and lines."""


class SimulationSize(Section):
    cities: int = 323
    sectors: int = 25


class RankingSettings(Section):
    enabled: bool = True
    road_type: str | None = None
    solve_in_full: int = Field(5, ge=1)


class EstimationSettings(Section):
    enabled: bool = False
    """Estimate the routing parameters from customs records, and use them in the model."""
    distance_weights: dict[str, PositiveFloat] = DISTANCE_WEIGHTS
    planned_type: str = "expressway"
    """The type of road that the spanning tree stands in for."""


class RoadsConfig(RunConfig):
    data: RoadData = RoadData()
    simulation: SimulationSize = SimulationSize()
    model: Model = Model()
    targets: Targets = Targets()
    finance: Finance = Finance()
    ranking: RankingSettings = RankingSettings()
    estimation: EstimationSettings = EstimationSettings()
    restricted_models: bool = False
    """Also value the first project in the four restricted models of the paper's Table 10."""
