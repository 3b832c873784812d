"""The models that the random problems are drawn from, as a user would declare them."""

import torch

from epiecon.custom import Control, Discrete, Jump, Model, State


def crra(amount, risk_aversion):
    return amount ** (1 - risk_aversion) / (1 - risk_aversion)


class Treatment(Model):
    """An SIS infection, whose treatment has a linear (power 1) or quadratic (power 2) cost."""

    beta, recovery, cure = 3.0, 1.0, 1.5
    cost, power, cap = 2.0, 1, 1.0
    lowest, highest = 0.01, 0.9
    discount = 0.05

    def states(self):
        return {"i": State(self.lowest, self.highest, min=0, max=1)}

    def controls(self):
        return {"treated": Control(min=0, max=self.cap)}

    def payoff(self, x, u):
        return -x.i - self.cost * u.treated**self.power * x.i

    def drift(self, x, u):
        return {"i": x.i * (self.beta * (1 - x.i) - self.recovery - self.cure * u.treated)}


class NoisyTreatment(Treatment):
    volatility = 0.3

    def diffusion(self, x, u):
        return {"i": self.volatility * x.i * (1 - x.i)}


class Outbreak(Model):
    """The shares of susceptible and infected people."""

    lowest_s, lowest_i, highest_i = 0.2, 1e-4, 0.3

    def states(self):
        return {
            "s": State(self.lowest_s, 1, min=0, max=1),
            "i": State(self.lowest_i, self.highest_i, min=0, max=1),
        }

    def feasible(self, x):
        return x.s + x.i <= 1


class Lockdown(Outbreak):
    """SIR or SIRS, with deaths that rise as hospitals fill. Time is in years."""

    beta, gamma, waning = 73.0, 365 / 18, 0.0
    theta, cap = 0.5, 0.7
    fatality, congestion, vsl = 0.01, 0.05, 20.0
    discount = 0.717

    def controls(self):
        return {"lockdown": Control(min=0, max=self.cap)}

    def payoff(self, x, u):
        deaths = (self.fatality + self.congestion * x.i) * self.gamma * x.i
        return -u.lockdown * (x.s + x.i) - self.vsl * deaths

    def drift(self, x, u):
        infections = self.beta * x.s * x.i * (1 - self.theta * u.lockdown) ** 2
        return {
            "s": self.waning * (1 - x.s - x.i) - infections,
            "i": infections - self.gamma * x.i,
        }


class LockdownWithWages(Lockdown):
    """Lost work and lost lives are both priced at a wage that moves."""

    growth, volatility = 0.02, 0.1

    def states(self):
        return super().states() | {"wage": State(0.7, 1.4, min=0)}

    def payoff(self, x, u):
        return x.wage * super().payoff(x, u)

    def drift(self, x, u):
        return super().drift(x, u) | {"wage": self.growth * x.wage}

    def diffusion(self, x, u):
        return {"wage": self.volatility * x.wage}


class Distancing(Outbreak):
    """A planner chooses social activity. Time is in days."""

    beta, gamma = 0.3 + 1 / 7, 1 / 7
    infection_cost = 197.0
    discount = 0.72 / 365

    def controls(self):
        return {"a": Control(min=0, max=1)}

    def payoff(self, x, u):
        return (x.s + x.i) * (torch.log(u.a) - u.a + 1) - self.gamma * self.infection_cost * x.i

    def drift(self, x, u):
        infections = self.beta * u.a**2 * x.s * x.i
        return {"s": -infections, "i": infections - self.gamma * x.i}


class RandomTransmission(Outbreak):
    """Effort steers a random transmission rate. Time is in days."""

    recovery = 1 / 18
    natural_rate, max_rate, reversion, volatility = 0.1, 0.16, 0.1, 1.0
    tolerated, cap = 0.1, 1.0
    discount = 1 / 365

    def states(self):
        rate = State(self.max_rate / 8, self.max_rate * 7 / 8, min=0, max=self.max_rate)
        return super().states() | {"b": rate}

    def controls(self):
        return {"effort": Control(min=0, max=self.cap)}

    def payoff(self, x, u):
        return -((x.i / self.tolerated) ** 2) - u.effort**2 / 2

    def drift(self, x, u):
        infections = x.b * x.s * x.i
        return {
            "s": -infections,
            "i": infections - self.recovery * x.i,
            "b": self.reversion * (self.natural_rate * (1 - u.effort) - x.b),
        }

    def diffusion(self, x, u):
        return {"b": self.volatility * x.b * (self.max_rate - x.b)}


class HospitalCap(Model):
    """The cheapest suppression that keeps infections under the hospitals' capacity."""

    beta, gamma, capacity = 3.0, 1.0, 0.1
    lowest_s, lowest_i = 0.2, 1e-3
    discount = 0.05

    def states(self):
        return {
            "s": State(self.lowest_s, 1 - self.capacity, min=0, max=1),
            "i": State(self.lowest_i, self.capacity, min=0, max=self.capacity),
        }

    def controls(self):
        return {"b": Control(min=0, max=self.beta)}

    def payoff(self, x, u):
        return -(self.beta - u.b)

    def drift(self, x, u):
        infections = u.b * x.s * x.i
        return {"s": -infections, "i": infections - self.gamma * x.i}


class Growth(Model):
    """Saving in capital, whose `output` a subclass gives."""

    risk_aversion, capital_share, depreciation, productivity = 2.0, 0.3, 0.05, 0.4
    lowest, highest = 0.2, 5.6
    discount = 0.05

    def states(self):
        return {"k": State(self.lowest, self.highest, min=0)}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return crra(u.c, self.risk_aversion)

    def drift(self, x, u):
        return {"k": self.output(x) - self.depreciation * x.k - u.c}


class Skiba(Growth):
    """A better technology has a fixed cost."""

    high_productivity, fixed_cost = 0.6, 2.0

    def output(self, x):
        spare = torch.clamp(x.k - self.fixed_cost, min=0)
        return torch.maximum(
            self.productivity * x.k**self.capital_share,
            self.high_productivity * spare**self.capital_share,
        )


class NoisySkiba(Skiba):
    volatility = 0.05

    def diffusion(self, x, u):
        return {"k": self.volatility * x.k}


class SkibaWithCycles(Skiba):
    """Output jumps between booms and slumps."""

    swing, switching_rate = 0.05, 0.3

    def states(self):
        return super().states() | {"z": Discrete([1 - self.swing, 1 + self.swing])}

    def output(self, x):
        return x.z * super().output(x)

    def jumps(self, x, u):
        return [Jump(self.switching_rate, to={"z": 1 - self.swing * torch.sign(x.z - 1)})]


class PovertyTrap(Growth):
    """Productivity rises smoothly around a threshold of capital."""

    gain, threshold, steepness = 0.5, 4.0, 6

    def output(self, x):
        modern = 1 / (1 + (self.threshold / x.k) ** self.steepness)
        return self.productivity * (1 + self.gain * modern) * x.k**self.capital_share


class PovertyTrapWithShocks(PovertyTrap):
    """Log productivity reverts to zero."""

    reversion, volatility, widest = 0.3, 0.05, 0.1

    def states(self):
        return super().states() | {"z": State(-self.widest, self.widest)}

    def output(self, x):
        return torch.exp(x.z) * super().output(x)

    def drift(self, x, u):
        return super().drift(x, u) | {"z": -self.reversion * x.z}

    def diffusion(self, x, u):
        return {"z": self.volatility}


class Lake(Model):
    """Loading a shallow lake with phosphorus, which its mud releases again past a threshold."""

    outflow, damage = 0.65, 0.5
    lowest, highest = 0.1, 2.0
    discount = 0.03

    def states(self):
        return {"p": State(self.lowest, self.highest, min=0)}

    def controls(self):
        return {"loading": Control(min=0)}

    def payoff(self, x, u):
        return torch.log(u.loading) - self.damage * x.p**2

    def drift(self, x, u):
        return {"p": u.loading - self.outflow * x.p + x.p**2 / (1 + x.p**2)}


class NoisyLake(Lake):
    volatility = 0.1

    def diffusion(self, x, u):
        return {"p": self.volatility * x.p}


class Merton(Model):
    """Consumption, and a bounded share of wealth in stocks."""

    safe_return, premium, volatility = 0.02, 0.04, 0.18
    risk_aversion, least_share, most_share = 3.0, 0.0, 1.0
    lowest, highest = 1.0, 10.0
    discount = 0.05

    def states(self):
        return {"w": State(self.lowest, self.highest, min=0)}

    def controls(self):
        return {"c": Control(min=0), "share": Control(min=self.least_share, max=self.most_share)}

    def payoff(self, x, u):
        return crra(u.c, self.risk_aversion)

    def drift(self, x, u):
        return {"w": (self.safe_return + u.share * self.premium) * x.w - u.c}

    def diffusion(self, x, u):
        return {"w": u.share * self.volatility * x.w}


class MertonWithBequest(Merton):
    horizon, bequest_weight = 20.0, 5.0

    def terminal(self, x):
        return self.bequest_weight * crra(x.w, self.risk_aversion)


class MertonWithCrashes(Merton):
    crash_rate, crash_loss = 0.05, 0.25

    def jumps(self, x, u):
        return [Jump(self.crash_rate, to={"w": x.w * (1 - u.share * self.crash_loss)})]


class MovingSharpe(Model):
    """Stocks whose Sharpe ratio reverts to a mean, and tends to rise when they fall."""

    safe_return, volatility, risk_aversion = 0.02, 0.16, 4.0
    mean_sharpe, reversion, sharpe_volatility, correlation = 0.3, 0.3, 0.15, -0.8
    lowest, highest, widest = 0.5, 2.0, 0.3

    def states(self):
        return {
            "w": State(self.lowest, self.highest, min=0),
            "sharpe": State(self.mean_sharpe - self.widest, self.mean_sharpe + self.widest),
        }

    def motion(self, x, u, rate, spending=0):
        return {
            "w": (rate + u.share * self.volatility * x.sharpe) * x.w - spending,
            "sharpe": self.reversion * (self.mean_sharpe - x.sharpe),
        }

    def diffusion(self, x, u):
        market = self.correlation * self.sharpe_volatility
        news = (1 - self.correlation**2) ** 0.5 * self.sharpe_volatility
        return {
            "w": {"market": u.share * self.volatility * x.w},
            "sharpe": {"market": market, "news": news},
        }


class MovingPremium(MovingSharpe):
    """Consumption for ever, with a bounded share."""

    least_share, most_share = 0.0, 1.0
    discount = 0.05

    def controls(self):
        return {"c": Control(min=0), "share": Control(min=self.least_share, max=self.most_share)}

    def payoff(self, x, u):
        return crra(u.c, self.risk_aversion)

    def drift(self, x, u):
        return self.motion(x, u, self.safe_return, u.c)


class TerminalWealth(MovingSharpe):
    """Only wealth at the last date counts, and the share is free."""

    discount, horizon = 0.0, 5.0

    def controls(self):
        return {"share": Control()}

    def payoff(self, x, u):
        return 0

    def terminal(self, x):
        return crra(x.w, self.risk_aversion)

    def drift(self, x, u):
        return self.motion(x, u, self.safe_return)


class TerminalWealthWithRates(TerminalWealth):
    """The interest rate reverts to `safe_return`, with a shock of its own."""

    rate_reversion, rate_volatility = 0.2, 0.01

    def states(self):
        return super().states() | {"r": State(self.safe_return - 0.02, self.safe_return + 0.03)}

    def drift(self, x, u):
        return self.motion(x, u, x.r) | {"r": self.rate_reversion * (self.safe_return - x.r)}

    def diffusion(self, x, u):
        return super().diffusion(x, u) | {"r": self.rate_volatility}


class Saver(Model):
    """A household that earns a wage and cannot borrow."""

    safe_return, risk_aversion, highest = 0.03, 2.0, 10.0
    discount = 0.05

    def states(self):
        return {"a": State(0, self.highest, min=0)}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return crra(u.c, self.risk_aversion)


class RiskyIncome(Saver):
    """Log income reverts to zero."""

    reversion, volatility, widest = 0.3, 0.15, 0.4

    def states(self):
        return super().states() | {"z": State(-self.widest, self.widest)}

    def drift(self, x, u):
        return {"a": torch.exp(x.z) + self.safe_return * x.a - u.c, "z": -self.reversion * x.z}

    def diffusion(self, x, u):
        return {"z": self.volatility}


class Investor(Saver):
    """A saver who may hold stocks."""

    premium, volatility, most_share = 0.04, 0.18, 1.0

    def income(self, x):
        return 1.0

    def controls(self):
        return super().controls() | {"share": Control(min=0, max=self.most_share)}

    def drift(self, x, u):
        return {"a": self.income(x) + (self.safe_return + u.share * self.premium) * x.a - u.c}

    def diffusion(self, x, u):
        return {"a": u.share * self.volatility * x.a}


class LifeCycle(Investor):
    """Bequests are a luxury, so that dying with nothing is bearable."""

    horizon, bequest_weight, bequest_shift = 30.0, 5.0, 2.0

    def terminal(self, x):
        return self.bequest_weight * crra(x.a + self.bequest_shift, self.risk_aversion)


class Unemployment(Investor):
    benefit, losing_rate, finding_rate = 0.5, 0.1, 1.0

    def states(self):
        return super().states() | {"employed": Discrete([0, 1])}

    def income(self, x):
        return self.benefit + (1 - self.benefit) * x.employed

    def jumps(self, x, u):
        rate = self.losing_rate * x.employed + self.finding_rate * (1 - x.employed)
        return [Jump(rate, to={"employed": 1 - x.employed})]


class PermanentIncome(Unemployment):
    """Wages and benefits follow a geometric Brownian motion."""

    growth, wage_volatility = 0.01, 0.08

    def states(self):
        return super().states() | {"wage": State(0.6, 1.6, min=0)}

    def income(self, x):
        return x.wage * super().income(x)

    def drift(self, x, u):
        return super().drift(x, u) | {"wage": self.growth * x.wage}

    def diffusion(self, x, u):
        return super().diffusion(x, u) | {"wage": self.wage_volatility * x.wage}
