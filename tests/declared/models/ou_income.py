"""Saving with diffusing income and a borrowing limit, after Achdou and others (2022)."""

import torch

from epiecon.custom import Control, Model, State


class OUIncome(Model):
    interest_rate = 0.03
    risk_aversion = 2.0
    reversion = 0.3
    volatility = 0.15
    discount = 0.05

    def states(self):
        return {"a": State(0, 10, min=0), "z": State(-0.4, 0.4)}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return u.c ** (1 - self.risk_aversion) / (1 - self.risk_aversion)

    def drift(self, x, u):
        return {"a": torch.exp(x.z) + self.interest_rate * x.a - u.c, "z": -self.reversion * x.z}

    def diffusion(self, x, u):
        return {"z": self.volatility}
