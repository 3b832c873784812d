"""A household whose income jumps between two levels, and which cannot borrow."""

from epiecon.custom import Control, Discrete, Jump, Model, State


class Borrowing(Model):
    interest_rate = 0.02
    low_income = 0.5
    high_income = 1.0
    switching_rate = 0.5
    discount = 0.05

    def states(self):
        return {"a": State(0, 5, min=0), "y": Discrete([self.low_income, self.high_income])}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return -1 / u.c

    def drift(self, x, u):
        return {"a": self.interest_rate * x.a + x.y - u.c}

    def jumps(self, x, u):
        return [Jump(self.switching_rate, to={"y": self.low_income + self.high_income - x.y})]
