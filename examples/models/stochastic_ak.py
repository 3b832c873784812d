"""Growth with a risky linear technology. Consumption is 6.375% of wealth."""

from epiecon.custom import Control, Model, State


class StochasticAK(Model):
    capital_return = 0.08
    volatility = 0.05
    risk_aversion = 2.0
    discount = 0.05

    def states(self):
        return {"w": State(1, 10, min=0)}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return u.c ** (1 - self.risk_aversion) / (1 - self.risk_aversion)

    def drift(self, x, u):
        return {"w": self.capital_return * x.w - u.c}

    def diffusion(self, x, u):
        return {"w": self.volatility * x.w}

    def best_controls(self, x, dv, ddv):
        """The first-order condition. It is optional, and saves time."""
        return {"c": dv.w ** (-1 / self.risk_aversion)}
