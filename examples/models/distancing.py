"""The social activity that a planner would choose. Time is in days.

After Farboodi, Jarosch and Shimer (2021).
The parameters are an illustration, and were not confirmed against the paper.
"""

import torch

from epiecon.custom import Control, Model, State


class Distancing(Model):
    beta = 0.3 + 1 / 7
    gamma = 1 / 7
    infection_cost = 197.0
    discount = (0.05 + 0.67) / 365  # impatience, plus the arrival rate of a cure

    def states(self):
        return {"s": State(0.2, 1, min=0, max=1), "i": State(5e-5, 0.1, min=0, max=1)}

    def feasible(self, x):
        return x.s + x.i <= 1

    def controls(self):
        return {"a": Control(min=0, max=1)}

    def payoff(self, x, u):
        return (x.s + x.i) * (torch.log(u.a) - u.a + 1) - self.gamma * self.infection_cost * x.i

    def drift(self, x, u):
        infections = self.beta * u.a**2 * x.s * x.i
        return {"s": -infections, "i": infections - self.gamma * x.i}
