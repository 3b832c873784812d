"""Optimal growth. With these parameters consumption is exactly 0.375 k^0.3."""

from epiecon.custom import Control, Model, State


class Ramsey(Model):
    productivity = 0.5
    capital_share = 0.3
    depreciation = 0.05
    risk_aversion = 4.0
    discount = 0.01

    def states(self):
        return {"k": State(0.5, 10, min=0)}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return u.c ** (1 - self.risk_aversion) / (1 - self.risk_aversion)

    def drift(self, x, u):
        output = self.productivity * x.k**self.capital_share
        return {"k": output - self.depreciation * x.k - u.c}
