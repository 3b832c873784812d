"""The thesis's planner, with contacts at home that no spending on masks can remove."""

from epiecon.planner import SIRS


class Masks(SIRS):
    def contact_rate(self, h):
        return 6 + 7 * (h + 0.01) ** -0.4
