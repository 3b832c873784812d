"""`epiecon train households`."""

from epiecon.households.neural.config import NeuralHouseholdsConfig as Config
from epiecon.households.neural.stationary import StationaryHouseholds as build

__all__ = ["Config", "build"]
