"""Growth with an SIS disease and health capital. Time is in years.

After Goenka, Liu and Nguyen (2014).
The parameters are an illustration, and were not confirmed against the paper.
"""

import torch

from epiecon.custom import Control, Model, State


class HealthCapital(Model):
    alpha, depreciation, health_depreciation = 0.36, 0.05, 0.05
    birth, growth = 0.02, 0.005
    discount = 0.05

    def states(self):
        return {
            "k": State(2, 8, min=0),
            "h": State(0.1, 2, min=0),
            "i": State(0.01, 0.6, min=0, max=1),
        }

    def controls(self):
        return {"c": Control(min=0), "m": Control(min=0)}

    def payoff(self, x, u):
        return torch.log(u.c)

    def drift(self, x, u):
        output = x.k**self.alpha * (1 - x.i) ** (1 - self.alpha)
        contact, recovery = 1.5 + 0.5 * torch.exp(-x.h), 1.2 - 0.2 * torch.exp(-x.h)
        return {
            "k": output - u.c - u.m - (self.depreciation + self.growth) * x.k,
            "h": 0.2 * torch.sqrt(u.m) - (self.health_depreciation + self.growth) * x.h,
            "i": contact * x.i * (1 - x.i) - (self.birth + recovery) * x.i,
        }
