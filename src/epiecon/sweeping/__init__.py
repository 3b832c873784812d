"""One config over a grid of parameters, in local processes or on a Dask cluster."""

from epiecon.sweeping.run import sweep

__all__ = ["sweep"]
