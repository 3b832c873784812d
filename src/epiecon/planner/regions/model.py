"""Equal-sized regions with one capital stock. Each has its own s, i and health spending h.

Regions take the last axis of every array, and what they share has length one there.

Infection is carried as log w, where w = exp(M − I)·i spreads each region's infected share over
its contacts. Like log i, it resolves rare infections. Unlike log i, it stays finite and slow in
a region that the disease has yet to reach. With one region, or no mixing, w is i.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator
from scipy.linalg import expm

from epiecon.numerics.arrays import Array, Floats, namespace
from epiecon.planner.model import MIN_I, Control, Planner, State

MAX_REGIONS = 100
ROW_ROUNDING = 0.011
"""Three shares of 0.33 pass for a row that adds up to one."""


class Regions(Planner):
    """The planner's parameters, and who meets whom."""

    regions: int = Field(10, ge=1, le=MAX_REGIONS)
    mixing: float | tuple[tuple[float, ...], ...] = 0.1
    """The share of contacts made at large; or in row j, where region j makes its contacts."""

    @model_validator(mode="before")
    @classmethod
    def _count_follows_matrix(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and isinstance(keys.get("mixing"), list | tuple):
            return {"regions": max(len(keys["mixing"]), 1), **keys}
        return keys

    @field_validator("mixing", mode="before")
    @classmethod
    def _holds_shares(cls, given: Any) -> Any:
        try:
            shares = np.array(given, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(
                "it must be a number, a file, or equally long rows of numbers"
            ) from None
        if shares.ndim == 0:
            if not 0 <= shares <= 1:
                raise ValueError("a share of contacts lies between 0 and 1")
            return given
        if shares.ndim != 2 or shares.shape[0] != shares.shape[1]:
            raise ValueError("a matrix needs one row and one column for each region")
        for number, row in enumerate(shares, 1):
            if not (row >= 0).all():
                raise ValueError(f"row {number} holds {row.min()}, which is not a share")
            if abs(row.sum() - 1) > ROW_ROUNDING:
                raise ValueError(
                    f"row {number} adds up to {row.sum():.6g}. A row holds the shares of one "
                    "region's contacts, so divide it by its sum"
                )
        return shares.tolist()

    @model_validator(mode="after")
    def _matrix_fits(self) -> Self:
        if isinstance(self.mixing, tuple) and len(self.mixing) != self.regions:
            raise ValueError(f"regions is {self.regions}, but mixing has {len(self.mixing)} rows")
        return self

    def matrix(self) -> Floats:
        if isinstance(self.mixing, tuple):
            return np.array(self.mixing) / np.sum(self.mixing, 1, keepdims=True)
        return (1 - self.mixing) * np.eye(self.regions) + self.mixing / self.regions

    def one_region(self) -> Planner:
        return Planner(**{name: getattr(self, name) for name in Planner.model_fields})

    @property
    def balanced(self) -> bool:
        """Whether all regions receive as many contacts, so that equal ones are treated alike."""
        return bool(np.abs(self.matrix().sum(0) - 1).max() < 1e-9)


class Point(NamedTuple):
    """The states; also their rates of change, or their marginal values per head of a region."""

    k: Array
    s: Array
    log_w: Array

    @classmethod
    def of(cls, x: Array) -> Self:
        regions = x.shape[-1] // 2
        return cls(x[..., :1], x[..., 1 : 1 + regions], x[..., 1 + regions :])

    @property
    def w(self) -> Array:
        return namespace(self.log_w).exp(self.log_w)


def mean(regional: Array) -> Array:
    return regional.mean(-1)[..., None]


@dataclass(frozen=True)
class Economy:
    """The equations. The matrices are arrays or tensors, as the states are."""

    model: Planner
    mixing: Array
    spread: Array
    gather: Array
    """The inverse of `spread`, which turns i into w."""

    @classmethod
    def of(cls, model: Regions) -> Self:
        leaving = np.eye(model.regions) - model.matrix()
        return cls(model.one_region(), model.matrix(), expm(-leaving), expm(leaving))

    @property
    def regions(self) -> int:
        return len(self.mixing)

    def encode(self, k: Floats, s: Floats, i: Floats) -> Floats:
        """Rows of states, from a column of k and a column of s and i for each region."""
        return np.column_stack([k, s, np.log((i @ self.spread.T).clip(min=MIN_I))])

    def infected(self, state: Point) -> Array:
        return state.w @ self.gather.T

    def payoff(self, state: Point, control: Control) -> Array:
        deaths = self.model.mortality_rate * mean(self.infected(state))
        return self.model.utility(control.c) - self.model.mortality_penalty * deaths

    def discount(self, state: Point) -> Array:
        return self.model.discount(mean(self.infected(state)))

    def drift(self, state: Point, control: Control) -> Point:
        """Laws of motion per head."""
        model, k, s, i = self.model, state.k, state.s, self.infected(state)
        infections = model.contact_rate(control.h) * s * (i @ self.mixing.T)
        output, deaths = model.output(k, model.labour(mean(s), mean(i))), model.mortality_rate * i
        return Point(
            k=output - control.c - mean(control.h) - model.dilution(mean(i)) * k,
            s=model.birth_rate * (1 - s)
            - infections
            + model.waning_rate * (1 - s - i)
            + deaths * s,
            log_w=(infections + (deaths - model.removal_rate) * i) @ self.spread.T / state.w,
        )

    def marginal_of_i(self, state: Point, marginal: Point) -> Array:
        return (marginal.log_w / state.w) @ self.spread

    def best_controls(self, state: Point, marginal: Point) -> Control:
        return self.model.best_controls(*self._as_met(state, marginal))

    def first_return(self, state: Point, marginal: Point) -> Array:
        """Goods gained from each region's first unit of health spending."""
        return self.model.prevention_return(*self._as_met(state, marginal), 0.0)

    def costate_drift(
        self, state: Point, control: Control, marginal: Point, value: Array, drift: Point
    ) -> Point:
        """Pontryagin's laws of motion for the marginal values."""
        model, k, s, i = self.model, state.k, state.s, self.infected(state)
        labour, contact = model.labour(mean(s), mean(i)), model.contact_rate(control.h)
        output, discount = model.output(k, labour), model.discount(mean(i))
        wage, deadly = (1 - model.capital_share) * output / labour, model.mortality_rate
        of_i = self.marginal_of_i(state, marginal)
        harm = contact * (marginal.s - of_i)
        of_i_drift = (
            of_i * (discount + model.removal_rate - 2 * deadly * i)
            + marginal.k * (wage * (1 - model.long_covid_loss) - deadly * k)
            + marginal.s * (model.waning_rate - deadly * s)
            + (harm * s) @ self.mixing
            + deadly * (model.mortality_penalty + value)
        )
        return Point(
            k=marginal.k * (discount + model.dilution(mean(i)) - model.capital_share * output / k),
            s=marginal.s * (discount + model.birth_rate + model.waning_rate - deadly * i)
            - marginal.k * wage * model.long_covid_loss
            + harm * (i @ self.mixing.T),
            log_w=state.w * (of_i_drift @ self.gather) + marginal.log_w * drift.log_w,
        )

    def _as_met(self, state: Point, marginal: Point) -> tuple[State, State]:
        """Each region follows the one-region rules, at the infected share that it meets."""
        met = (self.infected(state) @ self.mixing.T).clip(min=MIN_I)
        return (
            State(state.k, state.s, namespace(met).log(met)),
            State(marginal.k, marginal.s, met * self.marginal_of_i(state, marginal)),
        )
