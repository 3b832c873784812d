"""Declare a control problem of your own. `epiecon.train` solves and checks it."""

from epiecon.model.declaration import Control, Discrete, Jump, Model, Saddle, State, Within

__all__ = ["Control", "Discrete", "Jump", "Model", "Saddle", "State", "Within"]
