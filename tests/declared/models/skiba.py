"""Growth with a convex-concave technology, after Skiba (1978)."""

import torch

from epiecon.custom import Control, Model, State


class Skiba(Model):
    risk_aversion = 2.0
    capital_share = 0.3
    depreciation = 0.05
    low_productivity = 0.4
    high_productivity = 0.6
    fixed_cost = 2.0
    lowest = 0.2
    highest = 5.6
    discount = 0.05

    def states(self):
        return {"k": State(self.lowest, self.highest, min=0)}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return u.c ** (1 - self.risk_aversion) / (1 - self.risk_aversion)

    def drift(self, x, u):
        old = self.low_productivity * x.k**self.capital_share
        new = (
            self.high_productivity * torch.clamp(x.k - self.fixed_cost, min=0) ** self.capital_share
        )
        return {"k": torch.maximum(old, new) - self.depreciation * x.k - u.c}
