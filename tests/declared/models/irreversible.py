"""Irreversible investment with a geometric Brownian price, after Abel and Eberly (1997)."""

from epiecon.custom import Control, Model, State


class Irreversible(Model):
    depreciation = 0.1
    trend = 0.01
    volatility = 0.1
    capital_price = 1.0
    adjustment_cost = 2.0
    discount = 0.08

    def states(self):
        return {"k": State(0.5, 5, min=0), "p": State(0.1, 0.4, min=0)}

    def controls(self):
        return {"i": Control(min=0)}

    def payoff(self, x, u):
        return x.p * x.k - self.capital_price * u.i - self.adjustment_cost / 2 * u.i**2

    def drift(self, x, u):
        return {"k": u.i - self.depreciation * x.k, "p": self.trend * x.p}

    def diffusion(self, x, u):
        return {"p": self.volatility * x.p}
