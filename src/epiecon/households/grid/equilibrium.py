"""The stationary equilibrium on one grid.

The wage follows from r, so the unknowns are r and exposure. Asset supply is extremely steep just
below the discount rate, and on a short grid r may exceed it. So the search is in x, with
r = ρ (1 − δ sinh x) for a tiny δ: the logarithm of the gap, continued to its other side.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.optimize import brentq

from epiecon.households.grid.generator import stationary_mass
from epiecon.households.grid.upwind import solve_value
from epiecon.households.model import SUSCEPTIBLE, HouseholdEconomy, Prices
from epiecon.households.snapshot import Policy, Setting, Snapshot
from epiecon.households.wealth import interpolate, point_mass
from epiecon.numerics.arrays import Floats
from epiecon.runs.errors import ConvergenceError

Response = Callable[[Setting], tuple[Floats, Policy]]
"""The households' value and policy in a setting."""

_GAP_UNIT = 1e-7
_BROYDEN_STEPS = 30
_LONGEST_STEP = 1.5
_NEAR_ENOUGH = 50
"""A miss within so many tolerances is rounding, which no slower search would cure."""


def solve_equilibrium(
    economy: HouseholdEconomy,
    wealth: Floats,
    near: Snapshot | None = None,
    *,
    respond: Response | None = None,
    tolerance: float = 1e-9,
    levelled: bool = False,
    stretch: float = 0.0,
) -> Snapshot:
    """Prices that clear the markets, searched from `near`, which may be on another grid.

    Households `respond` by the upwind scheme unless another rule is given. If the markets do not
    clear to `tolerance` (relative), the nearest miss is returned for the checks to judge.
    """
    setting = partial(Setting, economy, wealth, levelled=levelled, stretch=stretch)
    market = _Market(economy, setting, respond or _upwind_response(wealth, near))
    start = market.unknowns(near)
    with suppress(ConvergenceError, np.linalg.LinAlgError):
        _broyden(market.excess, start, tolerance)
    if market.miss > _NEAR_ENOUGH * tolerance:
        market.respond = respond or _upwind_response(wealth, near)
        _bracket(market.excess, start, tolerance)
    return market.best


def disease_free(economy: HouseholdEconomy, wealth: Floats) -> Snapshot:
    """With no risk r = ρ and any distribution lasts; this one gives everyone the same wealth."""
    setting = Setting(economy, wealth, economy.prices(economy.discount_rate))
    mass = np.zeros((len(wealth), len(economy.states)))
    mass[:, SUSCEPTIBLE] = point_mass(wealth, economy.capital_per_worker(setting.prices.r))
    return Snapshot(setting, *solve_value(setting), mass)


def _upwind_response(wealth: Floats, near: Snapshot | None) -> Response:
    value = None if near is None else interpolate(near.setting.wealth, near.value, wealth)

    def respond(setting: Setting) -> tuple[Floats, Policy]:
        nonlocal value
        value, policy = solve_value(setting, value)
        return value, policy

    return respond


class _Market:
    """Excess supply as a function of the unknowns. It remembers the best point tried."""

    best: Snapshot

    def __init__(
        self, economy: HouseholdEconomy, setting: Callable[[Prices], Setting], respond: Response
    ) -> None:
        self.economy, self.setting, self.respond = economy, setting, respond
        self.contagious, self.miss = any(economy.contagion), np.inf

    def unknowns(self, near: Snapshot | None) -> Floats:
        rate = self.economy.discount_rate
        if near is None:
            gap, exposure = 1e-3 if self.contagious else 0.05, 0.04 * max(self.economy.contagion)
        else:
            gap, exposure = 1 - near.setting.prices.r / rate, near.setting.prices.exposure
        x = np.arcsinh(gap / _GAP_UNIT)
        return np.array([x, np.log(exposure)] if self.contagious else [x])

    def excess(self, unknowns: Floats) -> Floats:
        """Supply over demand for capital and, with a disease, for exposure, in logarithms."""
        economy = self.economy
        gap = _GAP_UNIT * np.sinh(unknowns[0])
        # A wide gap is compressed, so that capital always has a positive cost.
        cost = economy.discount_rate + economy.depreciation
        r = economy.discount_rate * (1 - gap / (1 + abs(gap) * economy.discount_rate / cost))
        prices = economy.prices(r, np.exp(unknowns[1]) if self.contagious else 0.0)
        setting = self.setting(prices)
        value, policy = self.respond(setting)
        snapshot = Snapshot(setting, value, policy, stationary_mass(setting, policy))
        supply, floor = snapshot.supply, min(setting.wealth[0], 0.0)
        ratios = [
            (supply.capital - floor) / (economy.capital_per_worker(r) * supply.labour - floor)
        ]
        if self.contagious:
            ratios.append(supply.exposure / prices.exposure)
        excess = np.log(np.maximum(ratios, 1e-12))
        if np.abs(excess).max() < self.miss:
            self.best, self.miss = snapshot, np.abs(excess).max()
        return excess


def _broyden(excess: Callable[[Floats], Floats], x: Floats, tolerance: float) -> None:
    """Fast, and nearly always enough. In these unknowns the slopes are of order one."""
    slopes = -np.diag([0.6, 1.0][: len(x)])
    residual = excess(x)
    for _ in range(_BROYDEN_STEPS):
        if not np.abs(residual).max() > tolerance:
            return
        step = -np.linalg.solve(slopes, residual)
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        x, before = x + step, residual
        residual = excess(x)
        slopes += np.outer(residual - before - slopes @ step, step) / (step @ step)


def _bracket(excess: Callable[[Floats], Floats], start: Floats, tolerance: float) -> None:
    """Slow and sure: a root in exposure inside a root in the interest rate."""
    point = start.copy()

    def excess_capital(x: float) -> float:
        point[0] = x
        if len(point) > 1:
            point[1] = _falling_root(
                lambda y: excess(np.array([x, y]))[1],
                point[1],
                tolerance,
                "No level of infection reproduces itself: the disease is on the edge of dying out",
            )
        return excess(point)[0]

    failure = "No interest rate clears the asset market: try a higher grid.max_wealth"
    _falling_root(excess_capital, start[0], tolerance, failure)


def _falling_root(
    function: Callable[[float], float], x: float, tolerance: float, failure: str
) -> float:
    seen: dict[float, float] = {}

    def rounded(x: float) -> float:
        # Brent's method stops at an exact zero, and must meet the same signs at the ends again.
        if x not in seen:
            seen[x] = function(x)
        return seen[x] if abs(seen[x]) > tolerance else 0.0

    direction = np.sign(rounded(x))
    if direction == 0:
        return x
    for length in np.minimum(0.25 * 2.0 ** np.arange(20), 2.0):
        x, before = x + direction * length, x
        if rounded(x) * direction <= 0:
            return brentq(rounded, before, x, xtol=1e-13, disp=False)
    raise ConvergenceError(f"{failure}. The excess was still {seen[x]:.1e}, in logarithms.")
