"""The planner's growth model with an SIRS disease (Pang 2024, chapter 2). Rates are quarterly.

SIR, mortality and Long Covid are parameter values. The infected share is carried as its
logarithm, because between the waves of an SIR epidemic it falls below 1e-80.
"""

import math
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from epiecon.numerics.arrays import Array, namespace
from epiecon.runs.config import Section
from epiecon.runs.errors import InputError

DAYS_PER_QUARTER = 90
MIN_I = 1e-300
"""Stands for i = 0 where its logarithm is needed."""
STATE_RULE = "a state needs k > 0, s >= 0, 0 <= i < 1 and s + i <= 1"


class State(NamedTuple):
    """Capital per head and the disease; also their rates of change, or their marginal values."""

    k: Array
    s: Array
    log_i: Array

    @property
    def i(self) -> Array:
        return namespace(self.log_i).exp(self.log_i)


class Control(NamedTuple):
    c: Array
    h: Array


def possible(k: Array, s: Array, i: Array) -> Array:
    """Shares that were rounded on their way into a file may add up to a hair above 1."""
    return (k > 0) & (k < math.inf) & (s >= 0) & (i >= 0) & (i < 1) & (s + i <= 1 + 1e-7)


def require_possible(k: float, s: float, i: float) -> None:
    if not possible(k, s, i):
        raise InputError(f"{STATE_RULE}, but k = {k}, s = {s}, i = {i}.")


class Planner(Section):
    """Parameters and equations. Every method takes floats, arrays or tensors."""

    birth_rate: float = Field(0.005, ge=0)
    death_rate: float = Field(0.0031, ge=0)
    discount_rate: float = Field(0.0138, gt=0)
    risk_aversion: float = Field(2.0, gt=0)
    capital_share: float = Field(0.36, gt=0, lt=1)
    depreciation: float = Field(0.0125, ge=0)
    productivity: float = Field(3.0, gt=0)
    recovery_rate: float = Field(9.0, gt=0)
    waning_rate: float = Field(1.0, ge=0)
    contact_scale: float = Field(11.3, gt=0)
    contact_elasticity: float = Field(-0.3, lt=0)
    contact_shift: float = Field(0.01, gt=0)
    mortality_rate: float = Field(0.0, ge=0)
    mortality_penalty: float = Field(0.0, ge=0)
    long_covid_loss: float = Field(0.0, ge=0, lt=1)

    @model_validator(mode="after")
    def _has_a_long_run(self) -> Self:
        if self.discount(0.0) <= 0:
            raise ValueError(
                "discount_rate must exceed birth_rate - death_rate, or utility is infinite"
            )
        if self.birth_rate + self.waning_rate == 0:
            raise ValueError(
                "birth_rate or waning_rate must be positive, or there is no single steady state"
            )
        return self

    def utility(self, c: Array) -> Array:
        if isinstance(self.risk_aversion, float) and self.risk_aversion == 1:
            return namespace(c).log(c)
        return c ** (1 - self.risk_aversion) / (1 - self.risk_aversion)

    def marginal_utility(self, c: Array) -> Array:
        return c**-self.risk_aversion

    def value_scale(self, value: float, c: float) -> float:
        """What an error of the value is relative to. Under log utility the value may be zero."""
        return max(abs(value), self.marginal_utility(c) * c / self.discount(0.0) / 10)

    def payoff(self, state: State, control: Control) -> Array:
        return self.utility(control.c) - self.mortality_penalty * self.mortality_rate * state.i

    def population_growth(self, i: Array) -> Array:
        return self.birth_rate - self.death_rate - self.mortality_rate * i

    def discount(self, i: Array) -> Array:
        return self.discount_rate - self.population_growth(i)

    def dilution(self, i: Array) -> Array:
        return self.depreciation + self.population_growth(i)

    def labour(self, s: Array, i: Array) -> Array:
        return 1 - i - self.long_covid_loss * (1 - s - i)

    def output(self, k: Array, labour: Array) -> Array:
        return self.productivity * labour * (k / labour) ** self.capital_share

    def steady_capital(self, labour: Array) -> Array:
        """Where the marginal product of capital covers discounting and depreciation."""
        ratio = self.capital_share * self.productivity / (self.discount_rate + self.depreciation)
        return labour * ratio ** (1 / (1 - self.capital_share))

    def contact_rate(self, h: Array) -> Array:
        return self.contact_scale * (h + self.contact_shift) ** self.contact_elasticity

    @property
    def removal_rate(self) -> Array:
        return self.birth_rate + self.recovery_rate + self.mortality_rate

    @property
    def r0(self) -> Array:
        return self.contact_rate(0.0) / self.removal_rate

    def without_spread(self) -> Self:
        """The model from i = 0: nobody is ever infected, as if the disease could not spread."""
        return self.replace(contact_scale=self.contact_scale * 1e-6 / self.r0)

    def drift(self, state: State, control: Control) -> State:
        """Laws of motion per head."""
        k, s, i = state.k, state.s, state.i
        contacts, deaths = self.contact_rate(control.h) * s, self.mortality_rate * i
        return State(
            k=self.output(k, self.labour(s, i)) - control.c - control.h - self.dilution(i) * k,
            s=self.birth_rate * (1 - s)
            - contacts * i
            + self.waning_rate * (1 - s - i)
            + deaths * s,
            log_i=contacts - self.removal_rate + deaths,
        )

    def prevention_return(self, state: State, marginal: State, h: Array) -> Array:
        """Goods gained from one more unit of health spending; G(h) is one minus this."""
        slope = self.contact_elasticity * self.contact_rate(h) / (h + self.contact_shift)
        return slope * state.s * (marginal.log_i - state.i * marginal.s) / marginal.k

    def best_controls(self, state: State, marginal: State) -> Control:
        """The first-order conditions. Nothing is spent on health unless the first unit pays."""
        first_unit = self.prevention_return(state, marginal, 0.0).clip(min=1)
        return Control(
            c=marginal.k ** (-1 / self.risk_aversion),
            h=self.contact_shift * (first_unit ** (1 / (1 - self.contact_elasticity)) - 1),
        )

    def costate_drift(self, state: State, control: Control, marginal: State, value: Array) -> State:
        """Pontryagin's laws of motion for the marginal values."""
        k, s, i = state.k, state.s, state.i
        labour, contact = self.labour(s, i), self.contact_rate(control.h)
        output, discount, deadly = self.output(k, labour), self.discount(i), self.mortality_rate
        wage = (1 - self.capital_share) * output / labour
        return State(
            k=marginal.k * (discount + self.dilution(i) - self.capital_share * output / k),
            s=marginal.s * (discount + self.birth_rate + self.waning_rate + (contact - deadly) * i)
            - marginal.k * wage * self.long_covid_loss
            - marginal.log_i * contact,
            log_i=marginal.log_i * (discount - deadly * i)
            + i * marginal.k * (wage * (1 - self.long_covid_loss) - deadly * k)
            + i * marginal.s * ((contact - deadly) * s + self.waning_rate)
            + i * deadly * (self.mortality_penalty + value),
        )
