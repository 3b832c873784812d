"""The cheapest suppression that keeps infections within the hospitals' capacity.

After Miclo, Spiro and Weibull (2022), with discounting.
The parameters are an illustration, and were not confirmed against the paper.
"""

from epiecon.custom import Control, Model, State


class HospitalCap(Model):
    beta, gamma, capacity = 3.0, 1.0, 0.1
    discount = 0.05

    def states(self):
        return {
            "s": State(0.2, 0.9, min=0, max=1),
            "i": State(1e-3, self.capacity, min=0, max=self.capacity),
        }

    def controls(self):
        return {"b": Control(min=0, max=self.beta)}

    def payoff(self, x, u):
        return -(self.beta - u.b)

    def drift(self, x, u):
        infections = u.b * x.s * x.i
        return {"s": -infections, "i": infections - self.gamma * x.i}
