"""The stationary equilibrium at the limit of ever finer grids."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epiecon.households.grid.equilibrium import disease_free, solve_equilibrium
from epiecon.households.grid.settings import GridSettings
from epiecon.households.grid.shipped import AnyEconomy, is_disease_free, on_grid
from epiecon.households.model import HealthEconomy, HouseholdEconomy
from epiecon.households.snapshot import Snapshot
from epiecon.households.statistics import epidemic, policy_table
from epiecon.households.wealth import wealth_grid
from epiecon.numerics.arrays import Floats
from epiecon.numerics.extrapolation import Estimate, extrapolate
from epiecon.runs.errors import InputError
from epiecon.runs.memory import require_memory

LEVELS = 4
GRID_ORDERS = (1, 2)
FIRST_TOP = 12
"""The top of the grid starts at this many times the capital of an economy with no risk."""
_GROWTH = 1.3
_TOP_SHARE_SOUGHT = 2e-5
TOP_SHARE_ALLOWED = 1e-4
_MAX_STRETCHES, _REACH, _STRETCHED_NODES = 3, 5, 8
_EVEN_RANGE = 3
"""A stretched grid is nearly uniform up to this many times the capital."""
_SOLVER_ERROR = 1e-8


@dataclass(frozen=True, repr=False)
class Stationary:
    """Equilibria on four grids, each twice as fine as the last.

    Example:
        ```python
        stationary = solve_stationary(HealthEconomy())
        share, error = stationary.estimate(lambda now: now.mean(now.policy.saving < 0))
        ```
    """

    levels: tuple[Snapshot, ...]
    """From the coarsest to the finest."""
    plain: Snapshot | None = None
    """The grid that was asked for, if results are not extrapolated."""

    @property
    def snapshot(self) -> Snapshot:
        """The plain grid, or else the finest."""
        return self.plain or self.levels[-1]

    def estimate(self, measure: Callable[[Snapshot], Any]) -> Estimate:
        """Any number, array or table that is computed from a snapshot, with its error."""
        limit, error = extrapolate([measure(level) for level in self.levels], GRID_ORDERS)
        error = error + abs(limit) * (_SOLVER_ERROR + self._cut_off)
        if self.plain is None:
            return Estimate(limit, error)
        value = measure(self.plain)
        return Estimate(value, error + abs(value - limit))

    @cached_property
    def _cut_off(self) -> float:
        return tail_share(self.levels[-1])

    @cached_property
    def headline(self) -> Estimate:
        return self.estimate(on_grid(self.snapshot.setting.economy).headline)

    @property
    def grid_errors(self) -> pd.Series:
        """Relative errors. Numbers that may be near zero are measured against a natural unit."""
        floors = on_grid(self.snapshot.setting.economy).error_floors(self.snapshot)
        return relative_errors(*self.headline, floors)

    def policy(self, wealth: ArrayLike) -> pd.DataFrame:
        """Value, controls and saving by state at these levels of wealth, with their errors."""
        levels = within_grid(wealth, self.snapshot)
        return with_errors(self.estimate(lambda level: policy_table(level, levels)))


def solve_stationary(
    economy: HouseholdEconomy, grid: GridSettings | None = None, tolerance: float = 1e-3
) -> Stationary:
    """Solve for the equilibrium in which the distribution of households does not change.

    Args:
        economy: The parameters and equations.
        grid: The nodes of wealth.
        tolerance: The grid is refined until the relative errors of the headline numbers are
            within this, or it is full.

    Returns:
        The equilibrium, which gives any statistic with its error. `epiecon.solve` also checks it.

    Example:
        ```python
        numbers, errors = solve_stationary(HealthEconomy(waning_rate=1)).headline
        ```
    """
    grid = grid or GridSettings()
    return limit_from(first_equilibrium(economy, grid), grid, tolerance)


def limit_from(first: Snapshot, grid: GridSettings, tolerance: float) -> Stationary:
    """As `solve_stationary`, from the equilibrium of any economy on the first grid."""
    solution = _refined(first, grid, tolerance)
    for _ in range(0 if grid.max_wealth else _MAX_STRETCHES):
        if not solution._cut_off > TOP_SHARE_ALLOWED:
            break
        first = _stretched(first, grid)
        solution = _refined(first, grid, tolerance)
    if grid.extrapolate:
        return solution
    return Stationary(solution.levels, on_other_grid(solution.levels[0], grid, grid.nodes))


def finer_equilibria(snapshot: Snapshot, grid: GridSettings) -> Iterator[Snapshot]:
    """This equilibrium, and those on grids that halve for ever."""
    while True:
        yield snapshot
        snapshot = on_other_grid(
            snapshot, grid, 2 * len(snapshot.mass) - 1, snapshot.setting.levelled
        )


def on_other_grid(
    near: Snapshot, grid: GridSettings, nodes: int, levelled: bool = False
) -> Snapshot:
    economy, (low, high) = near.setting.economy, near.setting.wealth[[0, -1]]
    wealth = grid_nodes(economy, low, high, nodes, grid, near.setting.stretch)
    if is_disease_free(near):
        return disease_free(economy, wealth)
    return solve_equilibrium(economy, wealth, near, levelled=levelled, stretch=near.setting.stretch)


def top_share(snapshot: Snapshot) -> float:
    """The share of wealth above the borrowing limit that lies in the top tenth of the grid."""
    held = (snapshot.setting.wealth - snapshot.setting.wealth[0]) * np.abs(snapshot.marginal)
    return float(held[_top_tenth(snapshot)].sum() / (held.sum() or 1))


def tail_share(snapshot: Snapshot) -> float:
    """The most that the top tenth holds of wealth or of any reported mean. In a long tail the
    very rich may do far more than their share of spending."""
    shares = on_grid(snapshot.setting.economy).shares_by_node(snapshot)
    return float(shares[:, _top_tenth(snapshot)].sum(1).max(initial=top_share(snapshot)))


def _top_tenth(snapshot: Snapshot) -> np.ndarray:
    """No node counts where the top is a true limit."""
    height = snapshot.setting.wealth - snapshot.setting.wealth[0]
    return (height > 0.9 * height[-1]) & (not on_grid(snapshot.setting.economy).capped)


def relative_errors(value: pd.Series, error: pd.Series, floors: Mapping[str, float]) -> pd.Series:
    """A number that is missing counts as infinitely wrong."""
    floor = pd.Series(floors).reindex(value.index, fill_value=1e-12)
    return (error / np.maximum(value.abs(), floor)).fillna(np.inf)


def with_errors(estimate: Estimate) -> pd.DataFrame:
    """A table with its keys as columns, and a column NAME_error for each of the others."""
    return pd.concat([estimate.value, estimate.error.add_suffix("_error")], axis=1).reset_index()


def within_grid(wealth: ArrayLike, snapshot: Snapshot) -> Floats:
    levels, (low, high) = np.ravel(wealth).astype(float), snapshot.setting.wealth[[0, -1]]
    if not ((levels >= low) & (levels <= high)).all():
        raise InputError(f"Wealth must lie on the grid, from {low:g} to {high:g}.")
    return levels


def first_equilibrium(economy: HouseholdEconomy, grid: GridSettings) -> Snapshot:
    """On a grid that reaches the richest. A plain grid's error needs no finer start than usual."""
    nodes = grid.nodes if grid.extrapolate else min(grid.nodes, type(grid)().nodes)
    low = economy.borrowing_limit
    capital = economy.capital_per_worker(economy.discount_rate) * max(economy.efficiency)
    high = grid.max_wealth or low + FIRST_TOP * (capital - low)
    if high <= capital:
        raise InputError(
            f"'grid.max_wealth' cannot be {high:g}: it must be well above the economy's capital, "
            f"about {capital:.3g}. Leave it out, and the grid follows the model."
        )
    wealth = grid_nodes(economy, low, high, nodes, grid)
    levelled = isinstance(economy, HealthEconomy)
    if levelled:
        free = disease_free(economy, wealth)
        with np.errstate(divide="ignore"):
            if epidemic(free)["r0"] <= 1:
                return free
    return reaching_richest(solve_equilibrium(economy, wealth, levelled=levelled), grid)


def reaching_richest(snapshot: Snapshot, grid: GridSettings) -> Snapshot:
    """This equilibrium, on a grid that has grown until almost nobody is near its top."""
    economy, (low, high) = snapshot.setting.economy, snapshot.setting.wealth[[0, -1]]
    nodes, levelled, before_halving = len(snapshot.mass), snapshot.setting.levelled, np.inf
    while top_share(snapshot) > _TOP_SHARE_SOUGHT:
        # Wide spacing can lift r above the discount rate, and then the rich save without end.
        excess = on_grid(economy).excess_return(snapshot.setting.prices)
        too_coarse = 0 < excess < 0.8 * before_halving
        before_halving = excess if too_coarse else np.inf
        if not too_coarse and grid.max_wealth:
            break
        nodes = 2 * nodes if too_coarse else round(_GROWTH * nodes)
        if nodes * 2 ** (LEVELS - 1) > grid.max_nodes:
            break
        high = high if too_coarse else low + _GROWTH * (high - low)
        wealth = grid_nodes(economy, low, high, nodes, grid)
        snapshot = solve_equilibrium(economy, wealth, snapshot, levelled=levelled)
    return snapshot


def _refined(first: Snapshot, grid: GridSettings, tolerance: float) -> Stationary:
    """It stops early once the grid is plainly too short, if it may be lengthened."""
    ladder = finer_equilibria(first, grid)
    solution = Stationary(tuple(islice(ladder, LEVELS)))
    while (
        solution.grid_errors.max() > tolerance
        and (grid.max_wealth or solution._cut_off < 2 * TOP_SHARE_ALLOWED)
        and 2 * len(solution.snapshot.mass) - 1 <= grid.max_nodes
    ):
        solution = Stationary((*solution.levels[1:], next(ladder)))
    return solution


def _stretched(near: Snapshot, grid: GridSettings) -> Snapshot:
    """On a far longer grid, whose spacing grows with wealth in the tail.

    Where only the rich buy prevention their risk grows with their wealth, and the tail is long.
    Coarse grids thin it, so it shows only once they have been refined.
    """
    economy, (low, high) = near.setting.economy, near.setting.wealth[[0, -1]]
    high, even = low + _REACH * (high - low), _EVEN_RANGE * near.mean_height
    stretch = float(np.arcsinh((high - low) / even))
    nodes = min(_STRETCHED_NODES * grid.nodes, grid.max_nodes // 2 ** (LEVELS - 1))
    wealth = grid_nodes(economy, low, high, nodes, grid, stretch)
    return solve_equilibrium(economy, wealth, near, levelled=near.setting.levelled, stretch=stretch)


def grid_nodes(
    economy: AnyEconomy,
    low: float,
    high: float,
    nodes: int,
    grid: GridSettings,
    stretch: float = 0.0,
) -> Floats:
    require_memory(
        8 * nodes * on_grid(economy).numbers_a_node,
        f"A grid of {nodes:,} nodes",
        "Lower grid.nodes or grid.max_nodes.",
    )
    return wealth_grid(low, high, nodes, grid.clustering, stretch)
