"""A declared population as the grid solver sees it. Prices are a vector, in the declared order."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.interpolate import CubicSpline
from torch import Tensor

from epiecon.households.declared.agent import Agent
from epiecon.households.declared.choice import Chooser
from epiecon.households.declared.coordinates import Coordinates
from epiecon.households.declared.upwind import Choices, Upwind
from epiecon.households.grid.economy import Gap, GridEconomy
from epiecon.households.inequality import gini, quantiles
from epiecon.households.snapshot import Setting, Snapshot
from epiecon.model.layout import Layout
from epiecon.model.population import Population
from epiecon.model.soundness import fingerprint
from epiecon.model.space import Named
from epiecon.numerics.arrays import Floats
from epiecon.numerics.autograd import derivative
from epiecon.runs.errors import ConvergenceError, InputError

_TRIAL_NODES = 40


@dataclass(frozen=True, repr=False)
class DeclaredSetting(Setting):
    economy: Any
    prices: Any

    @cached_property
    def rows(self) -> Tensor:
        agent = self.economy.agent
        return agent.priced(agent.every_mode(self.wealth), self.prices)

    @cached_property
    def links(self) -> np.ndarray:
        return self.economy.upwind.links

    def riskless_slope(self) -> Floats:
        return self.economy.riskless_slope(self.wealth)


class DeclaredEconomy(GridEconomy):
    def __init__(self, model: Population, guess: Mapping[str, float] | None = None) -> None:
        self.agent = agent = Agent(model, guess)
        self.chooser = Chooser(agent)
        self.upwind, self.coordinates = Upwind(self.chooser), Coordinates(self.chooser)
        self.discount_rate, self.capped = self.chooser.discount_rate, agent.max < np.inf
        self.states = tuple(
            ", ".join(map(str, m)) for m in zip(*agent.labels().values(), strict=True)
        )
        self.riskless_slope: Callable[[Floats], Floats] = np.zeros_like
        self.marks = fingerprint(self.chooser.hamiltonian)
        """What each part of the declaration returns at fixed points."""
        try:
            self._mark_markets()
            self._try_out()
        except ConvergenceError as error:
            raise InputError(f"{agent.name} cannot start from its guesses. {error}") from None

    @property
    def numbers_a_node(self) -> int:
        controls, jumps = len(self.agent.choices.columns), self.chooser.targets.shape[1]
        return 2 * len(self.states) * (len(self.states) + 100 * controls + 10 * jumps)

    def setting(self, wealth: Floats, prices: Floats, **layout: Any) -> DeclaredSetting:
        return DeclaredSetting(self, wealth, prices, **layout)

    def best_policy(self, setting: Any, value: Floats) -> tuple[Choices, Floats]:
        return self.upwind.best(setting.wealth, setting.rows, value)

    def first_guess(self, setting: Any) -> Floats:
        payoff = self.upwind.keeping(setting.wealth, setting.rows).payoff
        return np.repeat(payoff.mean(1, keepdims=True) / self.discount_rate, payoff.shape[1], 1)

    def value_unit(self, setting: Setting) -> float:
        return self.chooser.usual_worth / self.discount_rate

    def payoff(self, snapshot: Snapshot) -> tuple[Floats, Floats]:
        x, u = chosen(snapshot)
        worth = self.chooser.sizes(x, u)[0].clamp(min=1e-3 * self.chooser.usual_worth)
        payoff, shape = self.agent.payoff(x, u), snapshot.mass.shape
        return payoff.reshape(shape).numpy(), worth.view(shape).numpy()

    def level_as(self, snapshot: Any) -> None:
        """Take the slope for `Setting.offset` from the riskless value of the commonest mode."""
        low, span = self.agent.low, snapshot.mean_height or self.agent.high - self.agent.low
        nodes = np.linspace(0, 8, 200)
        setting = self.setting(low + span * np.expm1(nodes), snapshot.setting.prices)
        payoff = Upwind(self.chooser).keeping(setting.wealth, setting.rows).payoff
        slope = CubicSpline(
            nodes, payoff[:, snapshot.shares.argmax()] / self.discount_rate
        ).derivative()
        self.riskless_slope = lambda a: slope(np.log1p((a - low) / span)) / (span + a - low)

    def unknowns(self, near: Snapshot | None) -> Floats:
        if near is None:
            return self.coordinates.first_unknowns()
        return self.coordinates.unknowns(np.asarray(near.setting.prices))

    def prices_at(self, unknowns: Floats) -> Floats:
        return self.coordinates.prices(unknowns)

    def excess(self, snapshot: Any) -> Floats:
        excess, size = self._of_means(self.agent.markets, snapshot).to_numpy().T
        for number in np.flatnonzero(~np.isfinite(excess))[:1]:
            means = self.means(snapshot)["value"].items()
            raise ConvergenceError(
                f"The market of '{list(self.agent.declared)[number]}' is not a finite number at "
                f"{self.describe(snapshot.setting.prices)}, where the means are "
                f"{', '.join(f'{name} = {mean:.4g}' for name, mean in means)}."
            )
        return excess / np.maximum(np.maximum(size, np.abs(excess)), 1e-300)

    def failures(self) -> list[str]:
        return [
            f"No level of '{name}' clears its market. Check {self.agent.name}.markets, or try "
            f"another guess.{name}. A price cannot end on its min or max, as exposure would if a "
            "disease died out"
            for name in self.agent.declared
        ]

    def describe(self, prices: Any) -> str:
        return self.agent.price_layout.describe(prices)

    def excess_return(self, prices: Floats) -> float:
        return self.coordinates.excess_return(prices)

    def gaps(self, snapshot: Snapshot) -> list[Gap]:
        return [
            Gap(
                f"market_{name}", gap, f"The excess that {name} removes, over the size of its terms"
            )
            for name, gap in zip(self.agent.declared, self.excess(snapshot), strict=True)
        ]

    def headline(self, snapshot: Snapshot) -> pd.Series:
        return self._numbers(snapshot)["value"]

    def error_floors(self, snapshot: Snapshot) -> dict[str, float]:
        return self._numbers(snapshot)["size"].to_dict()

    def shares_by_node(self, snapshot: Snapshot) -> Floats:
        found, mass = self.agent.aggregates(*chosen(snapshot)), np.abs(snapshot.mass)
        table = torch.stack(list(found.values())).abs().numpy().reshape(-1, *mass.shape)
        parts = (np.where(mass != 0, table, 0) * mass).sum(2)
        return parts / self._sizes_of_means(snapshot).clip(min=1e-300)[:, None]

    def recorded(self, snapshot: Snapshot) -> dict[str, Floats]:
        return {"saving": snapshot.policy.saving}

    def means(self, snapshot: Snapshot) -> pd.DataFrame:
        """The `value` of each aggregate, and its `size`: the mean with signs dropped."""
        found, mass = self.agent.aggregates(*chosen(snapshot)), snapshot.mass.ravel()
        table = torch.stack(list(found.values())).numpy()[:, mass != 0]
        parts = {"value": table @ mass[mass != 0], "size": np.abs(table) @ mass[mass != 0]}
        return pd.DataFrame(parts, list(found))

    def _numbers(self, snapshot: Snapshot) -> pd.DataFrame:
        """Each headline number, and the size against which its error counts if it is smaller."""
        wealth, prices = snapshot.setting.wealth, np.asarray(snapshot.setting.prices)
        mean, name = self.agent.low + snapshot.mean_height, self.agent.wealth_name
        shape = {f"{name}_mean": (mean, snapshot.mean_height)}
        if self.agent.low >= 0 and mean > 0:
            shape[f"{name}_gini"] = (gini(wealth, snapshot.marginal), 0.1)
        own = self._of_means(self.agent.statistics, snapshot) * [1, 0.1]
        shape |= {key: tuple(row) for key, row in own.iterrows()}
        sizes = {"value": prices, "size": 0.3 * self.coordinates.stretch(prices)}
        groups = {
            "prices": pd.DataFrame(sizes, list(self.agent.declared)),
            "means": self.means(snapshot).assign(size=self._sizes_of_means(snapshot)),
            "statistics": pd.DataFrame.from_dict(shape, "index", columns=["value", "size"]),
        }
        table = pd.concat([rows.add_prefix(f"{key}.", axis=0) for key, rows in groups.items()])
        return table.assign(size=table["size"].clip(lower=1e-300))

    def _sizes_of_means(self, snapshot: Snapshot) -> Floats:
        """What few agents do is measured against a thousandth of what any of them might."""
        usual = snapshot.setting.wealth <= quantiles(
            snapshot.setting.wealth, snapshot.marginal, 0.99
        )
        found = torch.stack(list(self.agent.aggregates(*chosen(snapshot)).values()))
        largest = found[:, : usual.sum() * len(self.states)].abs().nan_to_num(0, 0, 0).amax(1)
        return np.maximum(self.means(snapshot)["size"].to_numpy(), 1e-3 * largest.numpy())

    def _of_means(self, method: Callable[..., Any], snapshot: Snapshot) -> pd.DataFrame:
        """Each result, and the size of its terms, which makes it free of units."""
        means, prices = self.means(snapshot), np.asarray(snapshot.setting.prices)
        sizes = np.append(self.coordinates.stretch(prices), means["size"])
        with torch.enable_grad():
            given = torch.tensor(np.append(prices, means["value"]))[None].requires_grad_()
            named = Named(Layout("aggregate", dict.fromkeys(means.index)), given[:, len(prices) :])
            found = method(given[:, : len(prices)], named)
            rows = [
                (
                    float(y.detach()),
                    derivative(y, given)[0].abs().nan_to_num(0, 0, 0).numpy() @ sizes,
                )
                for y in found.values()
            ]
        return pd.DataFrame(rows, list(found), ["value", "size"], dtype=float)

    def _try_out(self) -> None:
        """Learn the sizes of controls and value, and call each of the markets' methods once."""
        agent, chooser = self.agent, self.chooser
        wealth = np.linspace(agent.low, agent.high, _TRIAL_NODES)
        setting = self.setting(wealth, self.coordinates.guess)
        policy: Any = self.upwind.keeping(wealth, setting.rows)
        even = np.full(policy.saving.shape, 1 / policy.saving.size)
        trial = Snapshot(setting, policy.payoff, policy, even)
        x, u = chosen(trial)
        for column in chooser.hamiltonian.runaway(u).any(0).nonzero()[:1, 0].tolist():
            name = agent.choices.columns[column]
            raise InputError(f"In {agent.name}, '{name}' has no optimum. Give it a min and max.")
        chooser.learn_sizes(u)
        worth = float(chooser.sizes(x, u)[0][: len(self.states)].min())
        chooser.usual_worth = worth or float(np.ptp(policy.payoff)) or 1.0
        whole, few = agent.aggregates(x, u), agent.aggregates(x[:5], u[:5])
        for name, entry in whole.items():
            if not entry[:5].allclose(few[name], equal_nan=True):
                raise InputError(
                    f"{agent.name}.aggregates mixes different points in '{name}'. Give what one "
                    "agent adds: the solver takes the mean."
                )
        self.headline(trial)

    def _mark_markets(self) -> None:
        """Before anything is learnt by a search, whose rounding would differ between machines."""
        agent, coordinates = self.agent, self.coordinates
        prices = coordinates.from_plain(coordinates.plain(coordinates.guess) + 0.1)
        setting = self.setting(np.linspace(agent.low, agent.high, _TRIAL_NODES), prices)
        x, u = setting.rows, self.chooser.hamiltonian.start(setting.rows)
        policy: Any = Choices(
            u.view(_TRIAL_NODES, len(self.states), -1).numpy(), *[np.zeros(0)] * 3
        )
        mass = np.arange(1.0, len(x) + 1).reshape(_TRIAL_NODES, -1)
        trial = Snapshot(setting, mass, policy, mass / mass.sum())
        self.marks |= {
            "aggregates": torch.stack(list(agent.aggregates(x, u).values())),
            "markets": torch.tensor(self._of_means(agent.markets, trial).to_numpy()),
        }


def chosen(snapshot: Any) -> tuple[Tensor, Tensor]:
    """The rows of a snapshot's grid, and the controls there."""
    return snapshot.setting.rows, torch.from_numpy(snapshot.policy.controls).flatten(0, 1)
