"""Twenty states and no closed form: a planner invests in ten countries that pool their output.

Each has its own capital and productivity, and it is costly to change capital quickly.
"""

import torch

from epiecon.custom import Control, Model, State


class Countries(Model):
    count = 10
    capital_share = 0.33
    depreciation = 0.08
    adjustment_cost = 2.0
    reversion = 0.2
    volatility = 0.015
    discount = 0.04

    def states(self):
        return {
            "k": State(3.5, 5.5, min=0, size=self.count),
            "z": State(-0.06, 0.06, size=self.count),
        }

    def controls(self):
        return {"growth": Control(size=self.count)}

    def payoff(self, x, u):
        output = torch.exp(x.z) * x.k**self.capital_share
        outlay = x.k * (self.depreciation + u.growth + self.adjustment_cost * u.growth**2)
        return torch.log((output - outlay).mean(0))

    def drift(self, x, u):
        return {"k": u.growth * x.k, "z": -self.reversion * x.z}

    def diffusion(self, x, u):
        return {"z": self.volatility}
