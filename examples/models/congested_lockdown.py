"""A lockdown when crowded hospitals make the disease deadlier. Time is in years.

After Alvarez, Argente and Lippi (2021).
The parameters are an illustration, and were not confirmed against the paper.
"""

from epiecon.custom import Control, Model, State


class CongestedLockdown(Model):
    beta = 0.2 * 365
    gamma = 365 / 18
    theta = 0.5
    cap = 0.7
    fatality = 0.01
    congestion = 0.05
    vsl = 20.0
    discount = 0.05 + 0.667  # interest, plus the arrival rate of a cure

    def states(self):
        return {"s": State(0.2, 1, min=0, max=1), "i": State(1e-4, 0.3, min=0, max=1)}

    def feasible(self, x):
        return x.s + x.i <= 1

    def controls(self):
        return {"lockdown": Control(min=0, max=self.cap)}

    def payoff(self, x, u):
        deaths = (self.fatality + self.congestion * x.i) * self.gamma * x.i
        return -u.lockdown * (x.s + x.i) - self.vsl * deaths

    def drift(self, x, u):
        infections = self.beta * x.s * x.i * (1 - self.theta * u.lockdown) ** 2
        return {"s": -infections, "i": infections - self.gamma * x.i}
