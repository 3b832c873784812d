"""`epiecon train aiyagari`."""

from epiecon.households.neural.config import NeuralAiyagariConfig as Config
from epiecon.households.neural.stationary import build

__all__ = ["Config", "build"]
