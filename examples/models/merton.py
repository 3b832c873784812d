"""Saving and portfolio choice. The investor consumes 4.125% of wealth and holds half in shares."""

from epiecon.custom import Control, Model, State


class Merton(Model):
    safe_return = 0.03
    risky_return = 0.04
    volatility = 0.1
    risk_aversion = 2.0
    discount = 0.05

    def states(self):
        return {"a": State(1, 10, min=0)}

    def controls(self):
        return {"c": Control(min=0), "risky_share": Control()}

    def payoff(self, x, u):
        return u.c ** (1 - self.risk_aversion) / (1 - self.risk_aversion)

    def drift(self, x, u):
        premium = self.risky_return - self.safe_return
        return {"a": (self.safe_return + u.risky_share * premium) * x.a - u.c}

    def diffusion(self, x, u):
        return {"a": self.volatility * u.risky_share * x.a}
