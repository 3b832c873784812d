"""The thesis's planner, with health spending that cuts contacts exponentially."""

import torch

from epiecon.planner import SIRS


class Masks(SIRS):
    def contact_rate(self, h):
        return 12 + 33 * torch.exp(-6 * h)
