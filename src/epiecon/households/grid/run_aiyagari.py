"""`epiecon solve aiyagari`."""

from epiecon.households.config import AiyagariConfig as Config
from epiecon.households.grid.run import solve

__all__ = ["Config", "solve"]
