"""A finite-horizon linear-quadratic problem: bring a stock to its target by a deadline."""

from epiecon.custom import Control, Model, State


class Inventory(Model):
    decay = 0.2
    volatility = 0.2
    holding_cost = 1.0
    order_cost = 0.5
    final_cost = 2.0
    discount = 0.05
    horizon = 2.0

    def states(self):
        return {"gap": State(-1, 1)}

    def controls(self):
        return {"order": Control()}

    def payoff(self, x, u):
        return -self.holding_cost * x.gap**2 - self.order_cost * u.order**2

    def terminal(self, x):
        return -self.final_cost * x.gap**2

    def drift(self, x, u):
        return {"gap": u.order - self.decay * x.gap}

    def diffusion(self, x, u):
        return {"gap": self.volatility}
