"""Expected sums over a period in a stationary economy, by the Feynman-Kac formula."""

import numpy as np
import pandas as pd

from epiecon.households.grid.generator import Resolvent
from epiecon.households.inequality import quantiles
from epiecon.households.snapshot import Snapshot
from epiecon.households.statistics import controls
from epiecon.households.wealth import interpolate
from epiecon.numerics.arrays import Floats
from epiecon.numerics.extrapolation import extrapolate

_STEPS = (4, 8, 16, 32)
"""Implicit Euler with so many steps, extrapolated to none."""


def expected_sums(
    snapshot: Snapshot, flows: dict[str, Floats], quarters: float
) -> dict[str, Floats]:
    """E ∫ flow dt over the next `quarters`, from each node and state. Flows broadcast to those."""
    sums: dict[str, list[Floats]] = {name: [] for name in flows}
    for steps in _STEPS:
        shift = steps / quarters
        resolvent = Resolvent(snapshot.setting, snapshot.policy, shift)
        for name, flow in flows.items():
            total = np.zeros(snapshot.mass.shape)
            for _ in range(steps):
                total = resolvent.backward(flow + shift * total)
            sums[name].append(total)
    return {name: extrapolate(totals, (1, 2)).value for name, totals in sums.items()}


def expected_budget(snapshot: Snapshot, quarters: float) -> dict[str, Floats]:
    setting = snapshot.setting
    flows = {
        "expected_labour_income": setting.prices.w * np.array(setting.economy.efficiency),
        "expected_capital_income": setting.prices.r * setting.wealth[:, None],
        "expected_saving": snapshot.policy.saving,
    }
    sums = expected_sums(snapshot, flows, quarters)
    income = sums["expected_labour_income"] + sums["expected_capital_income"]
    return {"expected_income": income} | sums


def elasticities(snapshot: Snapshot, quarters: float, windfalls: Floats) -> pd.DataFrame:
    """How expected health spending answers a windfall (equation 22), by percentile of wealth.

    Spending is averaged over the starting health, with the shares of the whole population.
    """
    grid, percentiles = snapshot.setting.wealth, np.arange(5, 100, 5)
    flows = {name: controls(snapshot)[name] for name in ("prevention", "treatment")}
    sums = expected_sums(snapshot, flows, quarters)
    spending = np.column_stack([total @ snapshot.shares for total in sums.values()])
    wealth = np.tile(quantiles(grid, snapshot.marginal, percentiles / 100), len(windfalls))
    windfall = np.repeat(windfalls, len(percentiles))
    before = interpolate(grid, spending, wealth)
    change = interpolate(grid, spending, wealth + windfall) - before
    growth = np.divide(change, before, out=np.zeros_like(change), where=before > 0)
    index = pd.MultiIndex.from_product([windfalls, percentiles], names=["windfall", "percentile"])
    return pd.DataFrame(growth * (wealth / windfall)[:, None], index, list(flows))
