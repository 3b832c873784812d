"""Pontryagin steady states: disease-free and endemic, corner and interior."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.linalg import schur
from scipy.optimize import brentq

from epiecon.numerics.arrays import Array, Floats
from epiecon.planner.model import Control, Planner, State
from epiecon.runs.errors import ConvergenceError

VANISHING_SHARE = 1e-30
"""Stands for i = 0, where the marginal value of i is still wanted."""


@dataclass(frozen=True)
class SteadyState:
    kind: str
    """'disease-free', 'endemic corner' (h = 0) or 'endemic interior'."""
    k: float
    s: float
    i: float
    c: float
    h: float
    value: float
    marginal: Floats
    """The marginal values of k, s and i."""
    manifold: Floats | None
    """How `marginal` and `value` respond to (k, s, i); None if no optimal path ends here."""
    decay_rates: Floats
    """The rates of approach along the stable directions, slowest first."""

    @property
    def levels(self) -> Floats:
        return np.array([self.k, self.s, self.i])

    @property
    def capital_elasticity(self) -> float:
        """Of the marginal value of capital, in capital."""
        assert self.manifold is not None
        return self.manifold[0, 0] * self.k / self.marginal[0]

    def numbers(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("k", "s", "i", "c", "h", "value")}

    def nearby_value(self, k: Array, s: Array, i: Array) -> Array:
        """The value to second order in the distance from here."""
        assert self.manifold is not None
        gap = np.stack([k, s, i], -1) - self.levels
        return self.value + gap @ self.marginal + (gap @ self.manifold[:3] * gap).sum(-1) / 2


@lru_cache(maxsize=1024)
def steady_states(model: Planner) -> tuple[SteadyState, ...]:
    """All of them. The problem is not concave, so G(h) can have several roots."""
    found = [_complete(model, "disease-free", 0.0)]
    if model.r0 <= 1:
        return tuple(found)
    spending = spending_grid(model)
    g = g_function(model, spending)
    if g[0] >= 0:
        found.append(_complete(model, "endemic corner", 0.0))
    for cell in np.flatnonzero(g[:-1] * g[1:] < 0):
        root = brentq(lambda h: g_function(model, h), *spending[cell : cell + 2], xtol=1e-15)
        found.append(_complete(model, "endemic interior", root))
    return tuple(found)


def attractors(model: Planner) -> list[SteadyState]:
    """The steady states on which an optimal path can end."""
    stable = [steady for steady in steady_states(model) if steady.manifold is not None]
    if not stable:
        raise ConvergenceError(
            f"None of the model's {len(steady_states(model))} steady states is a saddle point "
            f"(R0 = {model.r0:.4g}), so optimal paths cycle or drift and none can be computed. "
            "Move the contact or waning parameters away from these values."
        )
    return stable


def steady_state_table(model: Planner) -> pd.DataFrame:
    return pd.DataFrame(
        {"kind": steady.kind, **steady.numbers(), "saddle": steady.manifold is not None}
        for steady in steady_states(model)
    )


def spending_grid(model: Planner, size: int = 2000) -> Floats:
    """Health spending from zero up to what ends the disease or leaves nothing to consume."""
    healthy_output = _rest_point(model, 0.0, endemic=False)[1].c
    log_span = min(
        -np.log(model.r0) / model.contact_elasticity, np.log1p(healthy_output / model.contact_shift)
    )
    spending = model.contact_shift * np.expm1(np.linspace(0, log_span * (1 - 1e-10), size))
    return spending[_rest_point(model, spending, endemic=True)[1].c > 0]


def g_function(model: Planner, h: Array) -> Array:
    """The net cost of more health spending, in the endemic rest point that h sustains."""
    state, control = _rest_point(model, h, endemic=True)
    return 1 - model.prevention_return(state, _shadow_prices(model, state, control)[0], h)


def _rest_point(model: Planner, h: Array, endemic: bool) -> tuple[State, Control]:
    s, i = np.float64(1), np.float64(VANISHING_SHARE)
    if endemic:
        contact, deadly, removal = model.contact_rate(h), model.mortality_rate, model.removal_rate
        inflow = model.birth_rate + model.waning_rate
        constant = inflow * (1 - removal / contact)
        linear = model.waning_rate + removal - deadly * (inflow + removal) / contact
        square = deadly * (1 - deadly / contact)
        i = 2 * constant / (linear + np.sqrt(linear**2 - 4 * square * constant))
        s = (removal - deadly * i) / contact
    state = State(model.steady_capital(model.labour(s, i)), s, np.log(i))
    return state, Control(model.drift(state, Control(0.0, h)).k, h)


def _shadow_prices(model: Planner, state: State, control: Control) -> tuple[State, Array]:
    """The marginal values at which the costates of s and i rest, and the value."""
    value = model.payoff(state, control) / model.discount(state.i)
    of_capital, growth = model.marginal_utility(control.c), model.drift(state, control).log_i

    def motion(of_s: Array, of_i: Array) -> Floats:
        moved = model.costate_drift(state, control, State(of_capital, of_s, of_i * state.i), value)
        return np.array([moved.s, moved.log_i / state.i - of_i * growth])

    # The motion is linear in the two unknowns: Cramer's rule.
    offset = motion(0, 0)
    by_s, by_i = motion(of_capital, 0) - offset, motion(0, of_capital) - offset
    scale = of_capital / (by_s[0] * by_i[1] - by_s[1] * by_i[0])
    of_s = scale * (offset[1] * by_i[0] - offset[0] * by_i[1])
    of_i = scale * (offset[0] * by_s[1] - offset[1] * by_s[0])
    return State(of_capital, of_s, of_i * state.i), value


def _complete(model: Planner, kind: str, h: float) -> SteadyState:
    endemic = kind != "disease-free"
    state, control = _rest_point(model, h, endemic)
    marginal, value = _shadow_prices(model, state, control)
    point = np.array([*state[:2], state.i, *marginal[:2], marginal.log_i / state.i, value])
    case = case_cost(model, state.k, control.c)
    scale = np.array(
        [state.k, 1, state.i if endemic else 1e-3, marginal.k, case, case, case / 1e-3]
    )
    nudged = point[:, None] + 1e-7 * np.diag(scale)
    jacobian = (level_rates(model, nudged) - level_rates(model, point[:, None])) / 1e-7
    form, basis, stable = schur(jacobian / scale[:, None], sort="lhp")
    manifold = None
    if stable == 3 and (endemic or model.r0 < 1):
        manifold = scale[3:, None] * (basis[3:, :3] @ np.linalg.inv(basis[:3, :3])) / scale[:3]
    numbers = (state.k, state.s, state.i if endemic else 0, control.c, h, value)
    k, s, i, c, h, value = map(float, numbers)
    rates = np.sort(-np.diag(form)[:stable])
    return SteadyState(kind, k, s, i, c, h, value, point[3:6], manifold, rates)


def value_of_life(model: Planner, steady: SteadyState) -> float:
    """The goods that the planner would give to avert one death, as a multiple of output per head.

    A death costs its penalty and frees the capital of the deceased.
    """
    goods = model.mortality_penalty / model.marginal_utility(steady.c) - steady.k
    return goods / model.output(steady.k, model.labour(steady.s, steady.i))


def case_cost(model: Planner, k: Array, c: Array) -> Array:
    """Roughly the utility lost when everyone falls ill once: the scale of the disease's value."""
    lasting = model.long_covid_loss / (model.waning_rate + model.discount_rate + model.death_rate)
    wage = (1 - model.capital_share) * model.output(k, 1.0)
    return model.marginal_utility(c) * wage * (1 / model.removal_rate + lasting)


def level_rates(model: Planner, y: Floats) -> Floats:
    """Pontryagin's system in (k, s, i), their marginal values and the value; zero at rest."""
    k, s, i, of_k, of_s, of_i, value = y
    state, marginal = State(k, s, np.log(i)), State(of_k, of_s, of_i * i)
    control = model.best_controls(state, marginal)
    drift = model.drift(state, control)
    prices = model.costate_drift(state, control, marginal, value)
    return np.array(
        [
            *(drift.k, drift.s, i * drift.log_i),
            *(prices.k, prices.s, prices.log_i / i - of_i * drift.log_i),
            model.discount(i) * value - model.payoff(state, control),
        ]
    )
