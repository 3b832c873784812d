"""The planner's config, for the neural and the classical solver alike."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from epiecon.hjb.settings import NeuralConfig
from epiecon.planner.model import Planner, possible
from epiecon.runs.config import Section
from epiecon.runs.errors import InputError, suggest

MAX_FAMILY_PARAMETERS = 6


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("a range is written [low, high], with low below high")
    return ends


Range = Annotated[tuple[float, float], AfterValidator(_rising)]


class Domain(Section):
    """The states for which answers are checked. Training also covers where paths go from them."""

    k: Range = (0.75, 1.25)
    """As multiples of steady-state capital."""
    min_s: float = Field(0.1, ge=0, lt=1)
    i: Range = (0.001, 0.3)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if not 0 < self.k[0] < 1 < self.k[1]:
            raise ValueError("k must be positive and include 1, the steady state")
        if self.i[0] <= 0 or self.min_s + self.i[1] >= 1:
            raise ValueError("i must be positive, and min_s + i must stay below 1")
        return self


class Tolerance(Section):
    value: float = Field(2e-6, gt=0)
    c: float = Field(5e-5, gt=0)
    h: float = Field(2e-4, gt=0)
    residual: float = Field(2e-5, gt=0)
    steady_state: float = Field(5e-4, gt=0)


class Start(Section):
    """Where the reported path begins."""

    k: float | None = Field(None, gt=0)
    """By default the thesis's 280, rescaled with steady-state capital."""
    s: float = Field(0.99, ge=0, le=1)
    i: float = Field(0.01, ge=0, lt=1)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if not possible(1.0, self.s, self.i):
            raise ValueError("s + i cannot exceed 1")
        return self

    def levels(self, model: Planner) -> tuple[float, float, float]:
        thesis_k = 280 * model.steady_capital(1.0) / Planner().steady_capital(1.0)
        return self.k or thesis_k, self.s, self.i


class Config(NeuralConfig):
    model: Planner = Planner()
    family: dict[str, Range] = Field(default_factory=dict)
    """Parameters that become inputs of the network, each with its range."""
    start: Start = Start()
    domain: Domain = Domain()
    tolerance: Tolerance = Tolerance()
    check_paths: int = Field(96, ge=2, le=10_000)
    """Saddle paths that verify a run; half as many others monitor its training."""
    formulation: Literal["scaled", "thesis"] = "scaled"

    @model_validator(mode="after")
    def _family_is_possible(self) -> Self:
        if len(self.family) > MAX_FAMILY_PARAMETERS:
            raise ValueError(f"'family' takes at most {MAX_FAMILY_PARAMETERS} parameters")
        for name, (low, high) in self.family.items():
            if name not in Planner.model_fields:
                advice = suggest(name, Planner.model_fields)
                raise ValueError(f"'family.{name}' is not a parameter. {advice}")
            if name == "risk_aversion" and low <= 1 <= high:
                raise ValueError("'family.risk_aversion' cannot include 1, where utility jumps")
            try:
                for end in (low, high):
                    self.model.replace(**{name: end})
            except InputError as error:
                raise ValueError(f"In 'family': {error}") from None
        return self
