"""Consumption over a finite life, with a wage and a bequest, after Yaari (1964)."""

from epiecon.custom import Control, Model, State


class LifeCycle(Model):
    interest_rate = 0.03
    wage = 1.0
    risk_aversion = 2.0
    bequest_weight = 5.0
    discount = 0.04
    horizon = 40.0

    def states(self):
        return {"a": State(1, 20)}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return u.c ** (1 - self.risk_aversion) / (1 - self.risk_aversion)

    def terminal(self, x):
        return self.bequest_weight * x.a ** (1 - self.risk_aversion) / (1 - self.risk_aversion)

    def drift(self, x, u):
        return {"a": self.interest_rate * x.a + self.wage - u.c}
