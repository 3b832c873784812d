"""`epiecon train households-outbreak`."""

from epiecon.households.neural.config import NeuralOutbreakConfig as Config
from epiecon.households.neural.outbreak import OutbreakHouseholds as build

__all__ = ["Config", "build"]
