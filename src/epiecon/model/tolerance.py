"""How accurate an answer must be."""

from pydantic import Field

from epiecon.runs.config import Section


class Tolerance(Section):
    value: float = Field(1e-4, gt=0)
    controls: float = Field(1e-3, gt=0)
