"""Effort steers a transmission rate that is random. Time is in days.

After Federico and Ferrari (2021).
The parameters are an illustration, and were not confirmed against the paper.
"""

from epiecon.custom import Control, Model, State


class RandomTransmission(Model):
    recovery = 1 / 18
    natural_rate, max_rate, reversion, volatility = 0.1, 0.16, 0.1, 1.0
    discount = 1 / 365

    def states(self):
        return {
            "s": State(0.3, 1, min=0, max=1),
            "i": State(1e-3, 0.2, min=0, max=1),
            "b": State(0.02, 0.14, min=0, max=self.max_rate),
        }

    def feasible(self, x):
        return x.s + x.i <= 1

    def controls(self):
        return {"effort": Control(min=0, max=1)}

    def payoff(self, x, u):
        return -((x.i / 0.1) ** 2) - u.effort**2 / 2

    def drift(self, x, u):
        infections = x.b * x.s * x.i
        target = self.natural_rate * (1 - u.effort)
        return {
            "s": -infections,
            "i": infections - self.recovery * x.i,
            "b": self.reversion * (target - x.b),
        }

    def diffusion(self, x, u):
        return {"b": self.volatility * x.b * (self.max_rate - x.b)}
