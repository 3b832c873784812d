"""Python imports this at start-up, which makes the toy model known to worker processes."""

from epiecon import catalog

catalog.CLASSICAL["square"] = "square_model"
