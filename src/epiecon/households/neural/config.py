"""The household configs, with the defaults that suit training. This module does not load torch."""

from typing import Literal, Self

from pydantic import Field, model_validator

from epiecon.hjb.settings import NetworkSettings, TrainingSettings
from epiecon.households.config import AiyagariConfig, HouseholdsConfig, OutbreakConfig
from epiecon.households.neural.settings import NeuralSettings, NeuralTolerance


class Network(NetworkSettings):
    width: int = Field(28, ge=1, le=1024)


class Training(TrainingSettings):
    round_steps: int | None = Field(15, ge=1)
    penalty_steps: int | None = Field(0, ge=0)
    precision: Literal[64] = 64
    """The distribution turns on the sixth digit of consumption."""


class NeuralHouseholdsConfig(HouseholdsConfig):
    network: Network = Network()
    training: Training = Training()


class NeuralAiyagariConfig(AiyagariConfig):
    network: Network = Network()
    training: Training = Training()


class PathTolerance(NeuralTolerance):
    value: float = Field(1e-4, gt=0)
    c: float = Field(1e-3, gt=0)
    spending: float = Field(1e-2, gt=0)
    near_limit: float = Field(3e-2, gt=0)
    aggregates: float = Field(1e-2, gt=0)
    """For infection on any day, and for the change in capital."""
    distribution: float = Field(5e-3, gt=0)
    residual: float = Field(3e-2, gt=0)


class PathSettings(NeuralSettings):
    tolerance: PathTolerance = PathTolerance()


class PathNetwork(Network):
    start_width: int | None = Field(20, ge=1)


class PathTraining(Training):
    round_steps: int | None = Field(30, ge=1)
    """Clearing the path costs as much as many steps."""


class NeuralOutbreakConfig(OutbreakConfig):
    network: PathNetwork = PathNetwork()
    training: PathTraining = PathTraining()
    neural: PathSettings = PathSettings()

    @model_validator(mode="after")
    def _support_is_smooth_in_wealth(self) -> Self:
        if self.transition.support and self.transition.support.target == "poorest":
            raise ValueError(
                "a network is smooth in wealth, so 'transition.support.target' cannot be "
                "poorest. `epiecon solve` takes it"
            )
        return self


StationaryConfig = NeuralHouseholdsConfig | NeuralAiyagariConfig
Config = StationaryConfig | NeuralOutbreakConfig
