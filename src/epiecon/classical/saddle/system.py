"""Pontryagin's conditions as differential equations without units.

The variables are the chart's coordinates, their prices, and the value. A stock of wealth has the
logarithm of its marginal value in place of a price, which keeps that positive.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from epiecon.classical.saddle.chart import Chart
from epiecon.classical.saddle.conditions import ClosedForms, Conditions
from epiecon.model.declaration import Saddle
from epiecon.model.layout import Layout
from epiecon.numerics.arrays import Floats


class System:
    def __init__(self, model: Any) -> None:
        self.model, self.hints = model, model.saddle_hints()
        assert isinstance(self.hints, Saddle)
        self.states = Layout("state", model.states())
        self.choices = Layout("control", model.controls())
        self.chart, self.size = Chart(self.states), len(self.states.columns)
        self.conditions: Conditions
        self.closed = all(getattr(model, n, None) for n in ("costate_drift", "best_controls"))
        self.conditions = (
            ClosedForms(model, self.states, self.choices) if self.closed else self.derived
        )
        self.risky = bool(self.hints.lookahead and getattr(model, "diffusion", None))
        """Whether the paths allow for the model's shocks."""
        self.held = self.choices.indices(self.hints.held)
        self.looks_ahead = bool(self.hints.lookahead and self.held)
        x, prices = (self.states.stacked(part)[:, 0] for part in self.hints.rests[-1])
        self.stocks = self.chart.logged & ~self.chart.vanishes & (prices > 0)
        entries = np.array([state.size or 1 for state in self.states.owners])
        self.price_sizes = np.where(self.stocks, prices, self.hints.worth / entries)
        self.value_size = max((prices * x)[self.stocks].sum(), self.hints.worth)

    @cached_property
    def derived(self) -> Any:
        """It loads torch."""
        from epiecon.classical.saddle.derived import Derived

        return Derived(self.model)

    @property
    def scale(self) -> Floats:
        """The size of a large change in each variable."""
        logged = self.chart.logged
        of_prices = np.where(self.stocks, 1, self.price_sizes * np.where(logged, 0.1, 1))
        return np.r_[np.where(logged, 1, self.chart.ranges / 9), of_prices, self.value_size]

    def pack(self, z: Floats, prices: Floats, value: Floats | float) -> Floats:
        stretch = self.chart.states(z)[1]
        packed = self.chart.of_blends(prices) * stretch
        packed[self.stocks] = np.log(packed[self.stocks] / stretch[self.stocks])
        return np.vstack([z, packed, np.broadcast_to(value, z.shape[1])])

    def unpack(self, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The states and their prices, then the chart's stretch and the blended states' prices."""
        (x, stretch), packed = self.chart.states(y[: self.size]), y[self.size : -1]
        of_blends = packed / stretch
        of_blends[self.stocks] = np.exp(packed[self.stocks])
        return x, self.chart.of_states(of_blends), stretch, of_blends

    def answers(self, y: Floats) -> tuple[Floats, Floats]:
        """The states, and the value above the controls."""
        x, prices, *_ = self.unpack(y)
        return x, np.vstack([y[-1], self.conditions.best(x, prices)])

    def controls(
        self, x: Floats, prices: Floats, plan: Floats | None, freedom: float, t: Any = None
    ) -> Floats:
        """The held controls go the share `freedom` of the way from the plan to their best.

        With no plan, the prices of all but the stocks are cut to that share instead. That is
        slower, but each stage is a control problem of its own, which helps where waves barely fade.
        """
        if plan is None and freedom < 1:
            prices = prices * np.where(self.stocks, 1, freedom)[:, None]
        u = self.conditions.best(x, prices, t)
        if plan is not None and freedom < 1:
            u[self.held] = plan[:, None] + freedom * (u[self.held] - plan[:, None])
        return u

    def rates(self, t: Floats, y: Floats, plan: Floats | None = None, freedom: float = 1) -> Floats:
        return self.rates_under(y, partial(self.controls, plan=plan, freedom=freedom, t=t))

    def rates_under(self, y: Floats, policy: Callable[[Floats, Floats], Floats]) -> Floats:
        chart, (x, prices, stretch, of_blends) = self.chart, self.unpack(y)
        moved = self.conditions.motion(x, policy(x, prices), prices, y[-1])
        speed, change = chart.blended(moved.states) / stretch, chart.of_blends(moved.prices)
        of_prices = change * stretch + y[self.size : -1] * speed * chart.logged[:, None]
        of_prices[self.stocks] = change[self.stocks] / of_blends[self.stocks]
        return np.vstack([speed, of_prices, moved.discount * y[-1] - moved.payoff])

    def level_rates(self, point: Floats) -> Floats:
        """Of columns of the states, their prices and the value, all in the model's own units."""
        x, prices, value = point[: self.size], point[self.size : -1], point[-1]
        moved = self.conditions.motion(x, self.conditions.best(x, prices), prices, value)
        return np.vstack([moved.states, moved.prices, moved.discount * value - moved.payoff])
