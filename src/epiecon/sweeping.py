"""Another public name of `epiecon.sweep`."""

from epiecon.api.sweeping.run import sweep

__all__ = ["sweep"]
