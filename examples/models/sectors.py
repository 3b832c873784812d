"""Twenty states: stabilising the output gaps of a ring of sectors, which is linear-quadratic.

Each gap spills over to the next sector, and has a shock of its own and a common one. A further
shock scales all gaps, so that the solution is not that of the model without risk.
"""

import torch

from epiecon.custom import Control, Model, State


class Sectors(Model):
    count = 20
    recovery = 0.5
    spillover = 0.3
    own_risk = 0.2
    common_risk = 0.1
    scaling_risk = 0.3
    discount = 0.1

    def states(self):
        return {"gap": State(-1, 1, size=self.count)}

    def controls(self):
        return {"stimulus": Control(size=self.count)}

    def weights(self):
        """Sectors differ in how much their gaps matter."""
        return torch.linspace(0.5, 1.5, self.count, dtype=torch.float64)

    def payoff(self, x, u):
        return -self.weights() @ x.gap**2 - x.gap.mean(0) ** 2 - (u.stimulus**2).sum(0)

    def drift(self, x, u):
        return {"gap": u.stimulus - self.recovery * x.gap + self.spillover * x.gap.roll(1, 0)}

    def diffusion(self, x, u):
        own = torch.eye(self.count, dtype=torch.float64)[:, :, None] * self.own_risk
        shared = {"common": self.common_risk, "scaling": self.scaling_risk * x.gap}
        return {"gap": shared | dict(enumerate(own))}

    def best_controls(self, x, dv, ddv):
        return {"stimulus": dv.gap / 2}
