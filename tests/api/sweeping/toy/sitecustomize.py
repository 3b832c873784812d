"""Python imports this at start-up, which makes the toy model known to worker processes."""

from epiecon.api import catalog

catalog.CLASSICAL["square"] = "square_model"
