"""Locking down against an infection to which immunity wanes. Time is in years.

The lockdown is at its cap while the epidemic rages, and is lifted when it pays to let it pass.
The parameters are an illustration, and no estimate.
"""

from epiecon.custom import Control, Model, State


class Lockdown(Model):
    contact_rate = 30.0
    recovery_rate = 18.0
    waning_rate = 2.0
    illness_cost = 2.0
    overload_cost = 10.0
    cap = 0.2
    discount = 0.05

    def states(self):
        return {"s": State(0.4, 1, min=0, max=1), "i": State(0.002, 0.25, min=0, max=1)}

    def feasible(self, x):
        return x.s + x.i <= 1

    def controls(self):
        return {"lockdown": Control(min=0, max=self.cap)}

    def payoff(self, x, u):
        illness = self.illness_cost * x.i + self.overload_cost * x.i**2
        return -illness - 0.1 * u.lockdown - u.lockdown**2

    def drift(self, x, u):
        infections = self.contact_rate * (1 - u.lockdown) * x.s * x.i
        return {
            "s": self.waning_rate * (1 - x.s - x.i) - infections,
            "i": infections - self.recovery_rate * x.i,
        }
