"""The shipped economies on the grid. Their wage follows from r, so r and exposure are unknown."""

from typing import Any

import numpy as np
import pandas as pd

from epiecon.households import statistics
from epiecon.households.grid.closed_forms import upwind_choices
from epiecon.households.grid.economy import GAP_UNIT, Gap, GridEconomy
from epiecon.households.model import HealthEconomy, HouseholdEconomy, Prices
from epiecon.households.snapshot import Policy, Setting, Snapshot
from epiecon.numerics.arrays import Floats

AnyEconomy = HouseholdEconomy | GridEconomy
_TRIFLE = 1e-3
"""Of the wage. Spending below this has its error measured against this."""
_NUDGE = 1e-5


def on_grid(economy: AnyEconomy) -> GridEconomy:
    return economy if isinstance(economy, GridEconomy) else Shipped(economy)


def is_disease_free(snapshot: Snapshot) -> bool:
    setting = snapshot.setting
    return isinstance(setting.economy, HealthEconomy) and setting.prices.exposure == 0


class Shipped(GridEconomy):
    def __init__(self, economy: HouseholdEconomy) -> None:
        self.economy, self.discount_rate = economy, economy.discount_rate
        self.states = economy.states

    @property
    def contagious(self) -> bool:
        return any(self.economy.contagion)

    @property
    def numbers_a_node(self) -> int:
        return 2 * len(self.states) * (len(self.states) + 16) + 8 * len(self.economy.switches(0.0))

    def setting(self, wealth: Floats, prices: Prices, **layout: Any) -> Setting:
        return Setting(self.economy, wealth, prices, **layout)

    def best_policy(self, setting: Setting, value: Floats) -> tuple[Policy, Floats]:
        *policy, hamiltonian = upwind_choices(
            setting.wealth,
            value,
            setting.income,
            np.array(self.economy.disutility, dtype=float),
            setting.switches,
            self.economy.risk_aversion,
        )
        return Policy(*policy), hamiltonian

    def first_guess(self, setting: Setting) -> Floats:
        """The value of keeping one's wealth, on the average wage."""
        economy, rate = self.economy, self.discount_rate
        income = economy.income(setting.wealth, np.mean(economy.efficiency), economy.prices(rate))
        return np.repeat(economy.utility(income)[:, None] / rate, len(self.states), axis=1)

    def value_unit(self, setting: Setting) -> float:
        wage = setting.prices.w
        return wage * self.economy.marginal_utility(wage) / self.discount_rate

    def payoff(self, snapshot: Snapshot) -> tuple[Floats, Floats]:
        economy, c = self.economy, snapshot.policy.consumption
        return economy.utility(c) - np.array(economy.disutility), c * economy.marginal_utility(c)

    def unknowns(self, near: Snapshot | None) -> Floats:
        if near is None:
            gap, exposure = 1e-3 if self.contagious else 0.05, 0.04 * max(self.economy.contagion)
        else:
            prices = near.setting.prices
            gap, exposure = 1 - prices.r / self.discount_rate, prices.exposure
        x = np.arcsinh(gap / GAP_UNIT)
        return np.array([x, np.log(exposure)] if self.contagious else [x])

    def prices_at(self, unknowns: Floats) -> Prices:
        rate, gap = self.discount_rate, GAP_UNIT * np.sinh(unknowns[0])
        # A wide gap is compressed, so that capital always has a positive cost.
        r = rate * (1 - gap / (1 + abs(gap) * rate / (rate + self.economy.depreciation)))
        return self.economy.prices(r, np.exp(unknowns[1]) if self.contagious else 0.0)

    def excess(self, snapshot: Snapshot) -> Floats:
        """Supply over demand for capital and, with a disease, for exposure, in logarithms."""
        prices, supply = snapshot.setting.prices, snapshot.supply
        floor = min(snapshot.setting.wealth[0], 0.0)
        demand = self.economy.capital_per_worker(prices.r) * supply.labour
        ratios = [(supply.capital - floor) / (demand - floor)]
        if self.contagious:
            ratios.append(supply.exposure / prices.exposure)
        return np.log(np.maximum(ratios, 1e-12))

    def slopes(self) -> Floats:
        return -np.diag([0.6, 1.0][: 1 + self.contagious])

    def failures(self) -> list[str]:
        return [
            "No interest rate clears the asset market: try a higher grid.max_wealth",
            "No level of infection reproduces itself: the disease is on the edge of dying out",
        ]

    def describe(self, prices: Prices) -> str:
        return f"r = {prices.r:.6g}"

    def excess_return(self, prices: Prices) -> float:
        return prices.r - self.discount_rate

    def gaps(self, snapshot: Snapshot) -> list[Gap]:
        economy, prices = self.economy, snapshot.setting.prices
        capital, labour, made = snapshot.supply
        output = economy.output(capital, labour)
        less, more = economy.output(capital, labour * (1 + _NUDGE * np.array([-1, 1])))
        uses = snapshot.mean(snapshot.policy.consumption) + snapshot.total_spending
        gaps = [
            Gap(
                "asset_market",
                capital / labour / economy.capital_per_worker(prices.r) - 1,
                "Wealth against the firm's demand for capital",
            ),
            Gap(
                "labour_market",
                prices.w * labour * 2 * _NUDGE / (more - less) - 1,
                "The wage against the marginal product",
            ),
            Gap(
                "goods_market",
                1 - (uses + economy.depreciation * capital) / output,
                "Output less all its uses, as a share of output",
            ),
        ]
        if self.contagious:
            expected = prices.exposure
            gap = (made - expected) / max(made, expected) if made != expected else 0.0
            meaning = "The infectious contacts made, against those expected"
            gaps.insert(2, Gap("exposure", gap, meaning))
        return gaps

    def headline(self, snapshot: Snapshot) -> pd.Series:
        """With no disease left, any distribution of wealth lasts, so it has no Gini index."""
        undefined = ["wealth_gini", "income_gini"] if is_disease_free(snapshot) else []
        return pd.Series(statistics.headline(snapshot)).drop(undefined)

    def error_floors(self, snapshot: Snapshot) -> dict[str, float]:
        trifle = _TRIFLE * snapshot.setting.prices.w
        return {"r": self.discount_rate, "prevention": trifle, "treatment": trifle}

    def shares_by_node(self, snapshot: Snapshot) -> Floats:
        spent = np.abs(snapshot.policy.spending * snapshot.switching_mass).T
        return spent / np.maximum(spent.sum(1), _TRIFLE * snapshot.setting.prices.w)[:, None]

    def recorded(self, snapshot: Snapshot) -> dict[str, Floats]:
        tables = {"income": snapshot.setting.income} | statistics.controls(snapshot)
        return {name: table for name, table in tables.items() if name != "value"}
