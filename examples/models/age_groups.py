"""Lockdowns by age until a vaccine comes. Time is in years.

After Acemoglu, Chernozhukov, Werning and Whinston (2021), without testing.
The parameters are an illustration, and were not confirmed against the paper.
"""

from epiecon.custom import Control, Model, State


class AgeGroups(Model):
    beta = 0.134 * 365
    gamma = 365 / 18
    theta = 0.75
    wage = (1.0, 1.0, 0.26)
    fatality = (0.001, 0.01, 0.06)
    life = (50.0, 35.0, 22.0)  # the cost of a death, in yearly wages
    congestion = 1.0
    discount = 0.01
    horizon = 1.5

    def states(self):
        shares = {"y": 0.53, "m": 0.26, "o": 0.21}
        return {f"s{g}": State(0.3 * n, n, min=0) for g, n in shares.items()} | {
            f"i{g}": State(1e-3 * n, 0.1 * n, min=0) for g, n in shares.items()
        }

    def controls(self):
        return {
            "ly": Control(min=0, max=0.7),
            "lm": Control(min=0, max=0.7),
            "lo": Control(min=0, max=1),
        }

    def groups(self, x, u):
        return [(x.sy, x.iy, u.ly), (x.sm, x.im, u.lm), (x.so, x.io, u.lo)]

    def payoff(self, x, u):
        strain, cost = 1 + self.congestion * (x.iy + x.im + x.io), 0
        for j, (s, i, lock) in enumerate(self.groups(x, u)):
            cost = (
                cost
                + self.wage[j] * lock * (s + i)
                + self.life[j] * self.fatality[j] * strain * self.gamma * i
            )
        return -cost

    def drift(self, x, u):
        groups, rates = self.groups(x, u), {}
        force = self.beta * sum((1 - self.theta * lock) * i for _, i, lock in groups)
        for g, (s, i, lock) in zip("ymo", groups, strict=True):
            new = force * (1 - self.theta * lock) * s
            rates |= {f"s{g}": -new, f"i{g}": new - self.gamma * i}
        return rates
