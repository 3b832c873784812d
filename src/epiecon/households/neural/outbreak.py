"""An outbreak with a neural value function of time, wealth and health."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiecon.hjb.processes import Processes
from epiecon.hjb.subject import MONITOR, VERIFY
from epiecon.hjb.value import ValueFunction
from epiecon.households.grid.checks import combined, outbreak_checks
from epiecon.households.grid.outbreak import Outbreak, make_timeline, solve_outbreak
from epiecon.households.grid.path_statistics import daily_table, path_headline
from epiecon.households.grid.run import reported_wealth
from epiecon.households.grid.run_outbreak import report
from epiecon.households.grid.stationary import LEVELS
from epiecon.households.grid.transition import Path
from epiecon.households.model import DAYS_PER_QUARTER, INFECTED, SUSCEPTIBLE
from epiecon.households.neural import figures
from epiecon.households.neural.config import NeuralHouseholdsConfig, NeuralOutbreakConfig
from epiecon.households.neural.outbreak_problem import TIME, OutbreakHousehold, at_times
from epiecon.households.neural.path_markets import PathMarkets
from epiecon.households.neural.path_verification import (
    ComparedPath,
    outbreak_distribution_checks,
    outbreak_population_checks,
    path_market_checks,
)
from epiecon.households.neural.policy import answers, beside, grid_limit
from epiecon.households.neural.problem import WEALTH, every_state
from epiecon.households.neural.stationary import StationaryHouseholds
from epiecon.households.neural.subject import Households, own_rows
from epiecon.households.neural.verification import (
    CLUSTERING,
    equation_checks,
    policy_checks,
)
from epiecon.households.positivity import read_positivity
from epiecon.households.snapshot import Snapshot
from epiecon.households.wealth import wealth_grid
from epiecon.numerics.arrays import Floats
from epiecon.runs.checks import Check
from epiecon.runs.errors import ConvergenceError
from epiecon.runs.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HALVINGS = 2
"""The distribution takes four time steps for each of transition.steps."""
_TRAINING_NODES, _MOST_NODES = 1000, 4000
"""Of the grid on which the path is cleared, and of the coarsest of four that verify it."""
_MONITORED, _VERIFIED = (12, 32), (40, 64)
"""The numbers of times and of levels of wealth at which policies are compared."""
_SETTLING_STEPS = 300


class OutbreakHouseholds(Households):
    config: NeuralOutbreakConfig
    problem: OutbreakHousehold

    def __init__(self, config: NeuralOutbreakConfig) -> None:
        settings = NeuralHouseholdsConfig(kind="households", seed=config.seed, model=config.model)
        self._at_rest = StationaryHouseholds(
            settings.replace(
                grid=settings.grid.replace(max_wealth=config.grid.max_wealth),
                neural=settings.neural.replace(start_nodes=config.neural.start_nodes),
                training=settings.training.replace(
                    max_steps=_SETTLING_STEPS, threads=config.training.threads
                ),
            )
        )
        problem = OutbreakHousehold(
            self._at_rest.problem, self._at_rest.new_value(), config.transition
        )
        super().__init__(config, problem, timed=True)
        self._latest: list[Path] = []

    @cached_property
    def reference(self) -> Outbreak:
        config, grid = self.config, self.config.grid
        grid = grid.replace(extrapolate=True, clustering=max(grid.clustering, CLUSTERING))
        return solve_outbreak(config.model, config.transition, grid, config.tolerance.grid)

    def domain(self) -> dict[str, list[float]]:
        return {"t": [0.0, self.problem.horizon], **super().domain()}

    def prepare(self, value: ValueFunction) -> None:
        """Train the stationary network, and expect the outbreak that its policies would bring."""
        from epiecon.hjb.training import fit

        read_positivity(self.config.data)  # a bad file should not cost a training run
        self.reference  # noqa: B018 - nor should a scenario that cannot be checked
        problem, scenario, coarse = self.problem, self.config.transition, self._at_rest.coarse
        problem.settled.load_state_dict(fit(self._at_rest, Processes()).progress.best_weights or {})
        times = make_timeline(scenario, coarse, scenario.steps, _HALVINGS).days / DAYS_PER_QUARTER
        problem.expect(times, np.tile([*coarse.supply, 0.0], (len(times), 1)))
        super().prepare(value)
        self._markets(value, _TRAINING_NODES).clear()

    def monitor(self, value: ValueFunction) -> Sequence[Check]:
        """The path is cleared first, so that every checkpoint is an equilibrium of its own."""
        markets, rng = self._markets(value, _TRAINING_NODES), self.rng(MONITOR)
        path = markets.at_own_prices()
        with suppress(ConvergenceError):
            path = markets.clear(path)
        self._latest = [path]
        found, tolerance = ComparedPath((path,), self.reference), self.config.neural.tolerance
        # This grid is too coarse to judge capital, and `verify` has finer ones.
        infection = outbreak_population_checks(found, tolerance)[:-1]
        return [
            *policy_checks(self.problem, *self._both(value, *self._monitored), tolerance),
            *equation_checks(value, self.problem, rng, tolerance),
            *infection,
        ]

    def verify(self, value: ValueFunction) -> Result:
        config, problem, rng = self.config, self.problem, self.rng(VERIFY)
        found, tolerance = self.population(value), config.neural.tolerance
        wealth = self.checked_wealth(_VERIFIED[1], rng)
        days = [0.0, float(self.reference.headline.value["peak_day"]), 90.0]
        checks = [
            *policy_checks(problem, *self._both(value, *self._draw(*_VERIFIED, rng)), tolerance),
            *equation_checks(value, problem, rng, tolerance),
            *path_market_checks(found.path, problem.expected.numpy(), tolerance),
            *outbreak_population_checks(found, tolerance),
            *outbreak_distribution_checks(
                found,
                self._at_rest.reference,
                days,
                wealth[wealth >= problem.clear_of_limit],
                tolerance,
            ),
            combined(
                "grid_reference",
                outbreak_checks(self.reference, config.tolerance.grid),
                "the grid limit itself",
            ),
        ]
        result = report(found, config, read_positivity(config.data), checks)
        policy = self._beside_grid(value)
        drawn = {
            "against_grid": partial(self._overlay, found),
            "policy": partial(self._fan, policy),
        }
        return replace(
            result,
            title="Households in an outbreak: neural value function",
            tables={**result.tables, "policy": policy},
            figures={**result.figures, **drawn},
        )

    def population(self, value: ValueFunction) -> ComparedPath:
        # Where the stationary distribution needs finer grids, so does this one.
        coarsest = min(len(self._at_rest.reference.levels[0].mass) // 4, _MOST_NODES)
        sizes = [(coarsest - 1) * 2**level + 1 for level in range(LEVELS)]
        paths = [self._markets(value, nodes).at_own_prices() for nodes in sizes]
        return ComparedPath(tuple(paths), self.reference)

    def images(self, value: ValueFunction) -> Mapping[str, "Figure"]:
        drawn = {"policy": self._fan(self._beside_grid(value))}
        for path in self._latest:
            drawn["against_grid"] = self._overlay(ComparedPath((path,), self.reference))
        return drawn

    def scalars(self, value: ValueFunction) -> Mapping[str, float]:
        numbers = path_headline(self._latest[0]) if self._latest else {}
        return {f"equilibrium/{name}": number for name, number in numbers.items()}

    def exact(self, x: Floats) -> pd.DataFrame:
        tables = [self._grid_policy(row[TIME], row[WEALTH:-1]) for row in x]
        return own_rows(pd.concat(tables), x[:, -1])

    def surroundings(self, value: ValueFunction, wealth: Floats, mass: Floats) -> Path:
        path = PathMarkets(value, self.problem, wealth).at_own_prices()
        return replace(path, masses=np.broadcast_to(mass, path.masses.shape))

    @cached_property
    def _monitored(self) -> tuple[Floats, pd.DataFrame]:
        return self._draw(*_MONITORED, self.rng(MONITOR, 1))

    def _markets(self, value: ValueFunction, nodes: int) -> PathMarkets:
        low, top = self.economy.borrowing_limit, self.problem.scales.top
        return PathMarkets(value, self.problem, wealth_grid(low, top, nodes, CLUSTERING))

    def _draw(
        self, times: int, levels: int, rng: np.random.Generator
    ) -> tuple[Floats, pd.DataFrame]:
        """States from day 0 on, one time in each stretch of the path, and the grid's answers."""
        unit = np.append(0, (np.arange(times - 1) + rng.random(times - 1)) / (times - 1))
        return self._on_grid(self.problem.place_time(unit), self.checked_wealth(levels, rng))

    def _on_grid(self, times: Floats, wealth: Floats) -> tuple[Floats, pd.DataFrame]:
        x = at_times(times, every_state(wealth, self.problem.modes))
        return x, pd.concat([self._grid_policy(t, wealth) for t in times], ignore_index=True)

    def _grid_policy(self, t: float, wealth: Floats) -> pd.DataFrame:
        """The grid's horizon may be a little shorter, but by then nothing moves."""
        last = self.reference.path.transition.timeline.days[-1]
        day = min(float(self.problem.day(t)), last)

        def limit(measure: Callable[[Snapshot], Any]) -> Any:
            return self.reference.estimate(lambda path: path.on_day(day, measure)).value

        table = grid_limit(limit, self.config.transition.economy_on(day, self.economy), wealth)
        table.insert(0, "day", round(t * DAYS_PER_QUARTER, 9))
        table.insert(0, "t", t)
        return table

    def _both(
        self, value: ValueFunction, x: Floats, exact: pd.DataFrame
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        return answers(value, self.problem, x), exact

    @cached_property
    def _shown(self) -> tuple[Floats, pd.DataFrame]:
        wealth = reported_wealth(self.reference.path.transition.stationary)
        days = np.unique([0, round(self.reference.headline.value["peak_day"]), 30, 90])
        return self._on_grid(
            days / DAYS_PER_QUARTER, wealth[wealth <= self.problem.wealth_range[1]]
        )

    def _beside_grid(self, value: ValueFunction) -> pd.DataFrame:
        return beside(*self._both(value, *self._shown))

    def _fan(self, policy: pd.DataFrame) -> "Figure":
        """Consumption and prevention of the susceptible and treatment of the infected, by day."""
        by_state = [rows.reset_index(drop=True) for _, rows in policy.groupby("health", sort=False)]
        cures = by_state[INFECTED][["treatment", "grid_treatment"]]
        table = by_state[SUSCEPTIBLE].assign(**cures).drop(columns=["t", "health"])
        table.insert(1, "day", table.pop("day").map("{:g}".format))
        return figures.against_grid("Policies by day; consumption is of the susceptible", table)

    def _overlay(self, found: ComparedPath) -> "Figure":
        grid = self.reference.estimate(daily_table).value
        return figures.paths_against_grid(grid, found.own(daily_table))


Config, build = NeuralOutbreakConfig, OutbreakHouseholds
