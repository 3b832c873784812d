"""The config of a declared model."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from epiecon.hjb.settings import NeuralConfig
from epiecon.runs.config import DataPath, Section


class Tolerance(Section):
    value: float = Field(1e-4, gt=0)
    controls: float = Field(1e-3, gt=0)


class Config(NeuralConfig):
    kind: Literal["custom"] = "custom"
    file: DataPath | None = None
    """The Python file that declares the model; none if it was declared in a notebook."""
    class_name: str
    model: dict[str, Any] = Field(default_factory=dict)
    """Its parameters."""
    baseline: Literal["fitted", "rough"] = "fitted"
    """`rough` starts from a constant or from logarithms, and leaves the rest to the network."""
    tolerance: Tolerance = Tolerance()
    start: dict[str, float] = Field(default_factory=dict)
    """The first state of the reported path."""
    check_paths: int = Field(8, ge=1, le=1000)

    @model_validator(mode="after")
    def _runs_in_doubles_on_the_cpu(self) -> Self:
        if (self.training.device, self.training.precision) != ("cpu", 64):
            raise ValueError("A declared model needs training.device cpu and training.precision 64")
        return self
