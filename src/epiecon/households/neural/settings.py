"""The `neural` section of the household configs. This module does not load torch."""

from epiecon.runs.config import Section


class NeuralSettings(Section):
    """Keys that only `epiecon train` reads."""
