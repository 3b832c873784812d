"""A portfolio with a mean-reverting Sharpe ratio, after Kim and Omberg (1996)."""

from epiecon.custom import Control, Model, State


class KimOmberg(Model):
    safe_return = 0.02
    volatility = 0.16
    mean_sharpe = 0.3
    reversion = 0.3
    sharpe_volatility = 0.15
    correlation = -0.8
    risk_aversion = 4.0
    discount = 0.0
    horizon = 5.0

    def states(self):
        return {"w": State(0.5, 2, min=0), "sharpe": State(0, 0.6)}

    def controls(self):
        return {"share": Control()}

    def payoff(self, x, u):
        return 0

    def terminal(self, x):
        return x.w ** (1 - self.risk_aversion) / (1 - self.risk_aversion)

    def drift(self, x, u):
        return {
            "w": (self.safe_return + u.share * self.volatility * x.sharpe) * x.w,
            "sharpe": self.reversion * (self.mean_sharpe - x.sharpe),
        }

    def diffusion(self, x, u):
        own = (1 - self.correlation**2) ** 0.5
        return {
            "w": {"market": u.share * self.volatility * x.w},
            "sharpe": {
                "market": self.correlation * self.sharpe_volatility,
                "news": own * self.sharpe_volatility,
            },
        }
