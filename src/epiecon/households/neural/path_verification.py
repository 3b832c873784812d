"""The checks of the population along an outbreak, against the grid limit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epiecon.households.grid.checks import path_checks
from epiecon.households.grid.outbreak import ERROR_FLOORS, Outbreak
from epiecon.households.grid.path_statistics import daily_table, path_headline
from epiecon.households.grid.stationary import (
    GRID_ORDERS,
    Stationary,
    is_disease_free,
    relative_errors,
)
from epiecon.households.grid.transition import EXPOSURE, Path
from epiecon.households.neural.settings import NeuralTolerance
from epiecon.households.neural.verification import TRAIN_LONGER, against
from epiecon.households.snapshot import Snapshot
from epiecon.households.statistics import distribution_table, headline
from epiecon.numerics.arrays import Floats
from epiecon.numerics.extrapolation import Estimate, extrapolate
from epiecon.runs.checks import Check

_ADVICE = f"{TRAIN_LONGER} If the error does not fall, raise transition.steps."
_LEAST_CAPITAL_CHANGE = 3e-3
"""An error in capital is relative to its largest change, or to this share of it."""


@dataclass(frozen=True, repr=False)
class ComparedPath:
    """A network's outbreak on one grid of wealth, or on four that halve."""

    paths: tuple[Path, ...]
    reference: Outbreak

    @property
    def path(self) -> Path:
        return self.paths[-1]

    @cached_property
    def headline(self) -> Estimate:
        return self.estimate(path_headline)

    def own(self, measure: Callable[[Path], Any]) -> Any:
        values = [measure(path) for path in self.paths]
        return values[0] if len(values) == 1 else extrapolate(values, GRID_ORDERS).value

    def estimate(self, measure: Callable[[Path], Any]) -> Estimate:
        """Anything computed from a path. Its error is the distance to the grid limit, plus its."""
        return against(self.own(measure), self.reference.estimate(measure))


def outbreak_population_checks(found: ComparedPath, tolerance: NeuralTolerance) -> list[Check]:
    exact, daily = found.reference.headline.value, found.reference.estimate(daily_table).value
    gaps = (found.own(daily_table) - daily).abs().max(skipna=False)
    errors = relative_errors(exact, (found.own(path_headline) - exact).abs(), ERROR_FLOORS)
    capital = daily["capital"]
    change = max(np.ptp(capital), _LEAST_CAPITAL_CHANGE * capital[0])
    measured = {
        "peak_infected": (errors["peak_infected"], "The relative error of the peak"),
        "infected_day_90": (errors["infected_day_90"], "The relative error of infection on day 90"),
        "infection_path": (
            gaps["infected"] / exact["peak_infected"],
            "The largest error of infection on any day, over the peak",
        ),
        "capital_path": (
            gaps["capital"] / change,
            "The largest error of capital on any day, over its range",
        ),
    }
    return [
        Check(name, error, tolerance.aggregates, f"{meaning}, against the grid limit", _ADVICE)
        for name, (error, meaning) in measured.items()
    ]


def outbreak_distribution_checks(
    found: ComparedPath,
    at_rest: Stationary,
    days: list[float],
    wealth: Floats,
    tolerance: NeuralTolerance,
) -> list[Check]:
    """The first of the days is day 0, when wealth is distributed as it is `at_rest`."""
    if is_disease_free(found.path.transition.stationary):
        return []

    def both(measure: Callable[[Snapshot], Any]) -> tuple[Floats, Floats]:
        def by_day(path: Path) -> Floats:
            return np.array([path.on_day(day, measure) for day in days])

        return found.own(by_day), found.reference.estimate(by_day).value

    own, exact = both(lambda now: distribution_table(now, wealth)["cumulative"].unstack())
    shares = np.abs(own - exact)
    own, exact = both(
        lambda now: np.array([headline(now)[f"{n}_gini"] for n in ("wealth", "income")])
    )
    # The path's grids are fine enough for the change in the wealth Gini, but not for its level.
    exact[:, 0] += at_rest.headline.value["wealth_gini"] - exact[0, 0]
    ginis = np.abs(own - exact)
    on_days = f"on {len(days)} days, against the grid limit"
    return [
        Check(
            "gini", ginis.max(), tolerance.gini, f"The error of the Gini indices {on_days}", _ADVICE
        ),
        Check(
            "distribution",
            shares.sum(axis=2).max(),
            tolerance.distribution,
            f"The largest error in the share of households below a level of wealth, {on_days}",
            _ADVICE,
        ),
    ]


def path_market_checks(path: Path, expected: Floats, tolerance: NeuralTolerance) -> list[Check]:
    """Of the path in the checkpoint, with no search for another."""
    checks = {check.name: check for check in path_checks(path)}
    made = path.supplied[:, EXPOSURE]
    return [
        Check(
            "asset_market",
            checks["asset_market"].value,
            tolerance.markets,
            "Wealth under the network's policies against the firm's demand, at the worst time",
            TRAIN_LONGER,
        ),
        Check(
            "exposure",
            np.abs(made - expected[:, EXPOSURE]).max() / made.max(),
            tolerance.markets,
            "The infectious contacts made against those expected, over the peak",
            TRAIN_LONGER,
        ),
        Check(
            "goods_market",
            checks["goods_market"].value,
            tolerance.markets,
            "Output against its uses, with investment",
            TRAIN_LONGER,
        ),
        checks["mass"],
    ]
