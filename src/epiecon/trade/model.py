"""The parameters of the roads model, with the values of Fan, Lu and Luo (2020) as defaults."""

from typing import Literal

from pydantic import Field, PositiveFloat, model_validator

from epiecon.runs.config import Section

DISTANCE_UNIT_KM = 100.0
"""Every cost per distance is per this many kilometres."""


class Model(Section):
    road_costs: dict[str, PositiveFloat] = Field(
        default={"regular": 0.074, "expressway": 0.055}, min_length=1
    )
    """κ: the log cost of 100 km on each type of road."""
    route_elasticity: float = Field(81.21, gt=1)
    """θ"""
    port_elasticity: float = Field(2.45, gt=1)
    """θ_F"""
    mode_elasticity: float = Field(2.5, gt=1)
    """θ_M"""
    alternative_cost: PositiveFloat | None = 0.21
    """κ̄: the log cost of 100 km by rail, water or air. None leaves only roads."""
    cost_level: PositiveFloat = 0.925
    """h₀^(−μ): the factor on the costs of a sector whose heaviness is 1."""
    heaviness_elasticity: float = Field(0.3, ge=0)
    """μ"""
    substitution_elasticity: float = Field(6.0, gt=1)
    """σ"""
    scale_elasticity: float = Field(0.0, ge=0)
    """χ: external economies in a sector's local employment."""
    migration: Literal["none", "free", "free-with-amenities"] = "none"
    international_trade: bool = True
    specialization: bool = True
    intermediate_inputs: bool = True
    world_gdp_ratio: PositiveFloat = 10.0
    """The GDP of the rest of the world, as a multiple of the country's."""
    deficits: Literal["zero", "observed"] = "zero"
    """The trade balance under which projects are appraised. Calibration uses the observed one."""

    @property
    def trade_elasticity(self) -> float:
        return self.substitution_elasticity - 1

    @model_validator(mode="after")
    def _require_one_equilibrium(self) -> "Model":
        if self.scale_elasticity * self.trade_elasticity >= 1:
            raise ValueError(
                "scale_elasticity must be below 1 / (substitution_elasticity − 1), "
                "or industries collapse into a few regions, in many possible ways"
            )
        if self.migration != "none" and self.deficits == "observed":
            raise ValueError("migration needs deficits: zero, since a deficit is tied to a place")
        return self


class Targets(Section):
    """Moments that pin down the level parameters. Without one, the model's value stands."""

    shipment_km: PositiveFloat | None = None
    """The mean distance that a tonne travels by road, local sales included: sets cost_level."""
    alternative_share: float | None = Field(None, gt=0, lt=1)
    """Of the tonnes that move between regions, those not by road: sets alternative_cost."""
    price_distance: PositiveFloat | None = None
    """The rise in log prices at a port per 100 km: sets θ, with θκ and θ_F / θ unchanged."""


class Finance(Section):
    discount_rate: float = Field(0.1, gt=0)
    depreciation: float = Field(0.1, ge=0, le=1)
    cost_per_km: PositiveFloat | None = None
    """On a dry plain, in the money of the tables, for segments with no cost of their own."""
    total_cost_share: PositiveFloat | None = None
    """Or what those segments of the projects table cost together, as a share of GDP."""

    @model_validator(mode="after")
    def _require_one_cost_level(self) -> "Finance":
        if self.cost_per_km and self.total_cost_share:
            raise ValueError("give cost_per_km or total_cost_share, and set the other to null")
        return self
