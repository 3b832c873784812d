"""The chapter's transitions. The notes say what is assumed where the thesis is silent."""

from typing import Any, NamedTuple

from epiecon.households.model import HealthEconomy
from epiecon.households.scenario import Scenario
from epiecon.studies.households.printed import BASELINE

_TRANSFER = 1.2
_WAVES = [{"day": 90, "escape": 0.25}, {"day": 180, "escape": 1}, {"day": 270, "escape": 1}]

NOTES = (
    "Initial immunity is 0, 34% and 68% in the thesis's text, and 0, 16% and 32% in a caption: "
    "all are run. Later experiments start from 16%, as its own do.",
    f"The thesis gives no transfer, dates of waves or decay of shocks. Assumed: {_TRANSFER} a "
    "quarter, a wave every 90 days, and a half-life of 15 days. Support for the poorest tapers "
    "off with wealth, where the thesis has a cliff.",
)


class Experiment(NamedTuple):
    economy: HealthEconomy
    scenario: Scenario


def _experiment(economy: HealthEconomy = BASELINE, **keys: Any) -> Experiment:
    return Experiment(economy, Scenario(**{"initial_recovered": 0.16, "days": 120} | keys))


def _support(target: str, cap: float | None = None) -> Experiment:
    return _experiment(support={"target": target, "transfer": _TRANSFER, "cap": cap})


IMMUNITY = {
    f"{share:.0%} immune": _experiment(initial_recovered=share)
    for share in (0, 0.16, 0.32, 0.34, 0.68)
}
USUAL, ENGLAND = "16% immune", "68% immune"
CAPS = {f"support capped at {cap}": _support("infected", cap) for cap in (0.2, 0.4, 0.6)}
TARGETS = {"support for the poorest": _support("poorest"), "support for all": _support("all")}
SHOCKS = {
    f"contacts up {size:.0%}": _experiment(start="stationary", shocks=[{"size": size}])
    for size in (0.2, 0.4, 0.6)
}
EXPERIMENTS = {
    **IMMUNITY,
    **CAPS,
    **TARGETS,
    **SHOCKS,
    "waves": _experiment(initial_recovered=0.68, waves=_WAVES, days=360),
    "weaker disease": _experiment(BASELINE.replace(infected_productivity=0.8)),
    "Long Covid": _experiment(BASELINE.replace(recovered_productivity=0.8)),
}
