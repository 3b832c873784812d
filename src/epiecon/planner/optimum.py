"""What the planner's equations imply in closed form. Each form holds for those equations only."""

from typing import Any

from epiecon.numerics.arrays import Array
from epiecon.planner.model import GrowthWithDisease


class Optimum(GrowthWithDisease):
    def best_controls(self, x: Any, dv: Any, ddv: Any) -> dict[str, Array]:
        """The first-order conditions. Nothing is spent on health unless the first unit pays."""
        # An untrained network can value capital below zero, where consumption has no optimum.
        of_k = dv.k.clip(min=1e-6 * self.marginal_utility(self.steady_capital(1.0)))
        first_unit = self.prevention_return(x, dv, 0.0) * dv.k / of_k
        power = 1 / (1 - self.contact_elasticity)
        return {
            "c": of_k ** (-1 / self.risk_aversion),
            "h": self.contact_shift * (first_unit.clip(min=1) ** power - 1),
        }

    def costate_drift(self, x: Any, u: Any, dv: Any, value: Array) -> dict[str, Array]:
        """Pontryagin's laws of motion for the marginal values."""
        k, s, i, deadly = x.k, x.s, x.i, self.mortality_rate
        labour, discount = self.labour(s, i), self.discount_rate - self.population_growth(i)
        output, harm = self.output(k, labour), self.contact_rate(u.h) * (dv.s - dv.i)
        wage = dv.k * (1 - self.capital_share) * output / labour
        death = deadly * (self.mortality_penalty + value - dv.k * k)
        return {
            "k": dv.k * (discount + self.dilution(i) - self.capital_share * output / k),
            "s": dv.s * (discount + self.birth_rate + self.waning_rate - deadly * i)
            + harm * self.exposure(i)
            - self.weighted(wage * self.long_covid_loss),
            "i": dv.i * (discount + self.removal_rate - 2 * deadly * i)
            + dv.s * (self.waning_rate - deadly * s)
            + self.passed_on(harm * s)
            + self.weighted(wage * (1 - self.long_covid_loss) + death),
        }

    def prevention_return(self, x: Any, dv: Any, h: Array) -> Array:
        """Goods gained from one more unit of health spending; G(h) is one minus this."""
        averted = -self.contact_slope(h) * x.s * self.exposure(x.i)
        return averted * (dv.s - dv.i) / self.weighted(dv.k)

    def contact_slope(self, h: Array) -> Array:
        return self.contact_elasticity * self.contact_rate(h) / (h + self.contact_shift)

    def marginal_utility(self, c: Array) -> Array:
        return c**-self.risk_aversion

    def steady_capital(self, labour: Array) -> Array:
        """Where the marginal product of capital covers discounting and depreciation."""
        ratio = self.capital_share * self.productivity / (self.discount_rate + self.depreciation)
        return labour * ratio ** (1 / (1 - self.capital_share))

    @property
    def patience(self) -> Array:
        """The discount rate while nobody is ill."""
        return self.discount_rate - self.birth_rate + self.death_rate

    def case_cost(self, k: Array, c: Array) -> Array:
        """Roughly the utility lost if everyone falls ill once: the scale of the disease's cost."""
        lasting = self.long_covid_loss / (self.waning_rate + self.discount_rate + self.death_rate)
        wage = (1 - self.capital_share) * self.output(k, 1.0)
        return self.marginal_utility(c) * wage * (1 / self.removal_rate + lasting)

    def value_scale(self, value: float, c: float) -> float:
        """What an error of the value is relative to. Under log utility the value may be zero."""
        return max(abs(value), self.marginal_utility(c) * c / self.patience / 10)

    def weighted(self, quantity: Array) -> Array:
        """The reverse of `per_head`: what falls to each region."""
        return quantity

    def passed_on(self, harm: Array) -> Array:
        """The reverse of `exposure`: the harm that each region's infected do."""
        return harm
