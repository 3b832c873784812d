"""The HJB equation by upwind differences, with wealth constrained at both ends of the grid."""

import math

import numba
import numpy as np
from numba.extending import register_jitable

from epiecon.households import model
from epiecon.households.grid.generator import Resolvent
from epiecon.households.snapshot import Policy, Setting
from epiecon.numerics.arrays import Floats
from epiecon.runs.errors import ConvergenceError

for _equation in (
    model.positive_part,
    model.power,
    model.isoelastic_utility,
    model.best_consumption,
    model.switch_rate,
    model.best_spending,
):
    register_jitable(error_model="numpy")(_equation)

_MAX_ITERATIONS = 200
_SPLURGE = 1e3
"""Where value does not rise with wealth, consumption is this many times the highest income."""


def best_policy(setting: Setting, value: Floats) -> tuple[Policy, Floats]:
    """The policy that a value function implies, and its Hamiltonian."""
    economy = setting.economy
    *policy, hamiltonian = _maximise(
        setting.wealth,
        value,
        setting.income,
        np.array(economy.disutility, dtype=float),
        setting.switches,
        economy.risk_aversion,
    )
    return Policy(*policy), hamiltonian


def first_guess(setting: Setting) -> Floats:
    """The value of keeping one's wealth, on the average wage."""
    economy, rate = setting.economy, setting.economy.discount_rate
    income = economy.income(setting.wealth, np.mean(economy.efficiency), economy.prices(rate))
    return np.repeat(economy.utility(income)[:, None] / rate, len(economy.states), axis=1)


def solve_value(
    setting: Setting, value: Floats | None = None, tolerance: float = 1e-9
) -> tuple[Floats, Policy]:
    """The stationary value and policy, by Newton's method (policy iteration) from `value`.

    `tolerance` bounds the last step, as a share of consumption for ever.
    """
    economy, rate = setting.economy, setting.economy.discount_rate
    value = first_guess(setting) if value is None else value
    unit = setting.prices.w * economy.marginal_utility(setting.prices.w) / rate
    size = np.inf
    for _ in range(_MAX_ITERATIONS):
        policy, hamiltonian = best_policy(setting, value)
        if size <= tolerance:
            return value, policy
        step = Resolvent(setting, policy, rate).backward(
            hamiltonian + setting.offset - rate * value
        )
        value, size = value + step, np.abs(step).max() / unit
        if not np.isfinite(size):
            break
    raise ConvergenceError(
        f"The value function did not converge at r = {setting.prices.r:.6g}: its last step was "
        f"{size:.1e}, tolerance {tolerance:.0e}. Try a borrowing_limit nearer 0, or more nodes."
    )


@numba.njit(cache=True, error_model="numpy")
def _maximise(
    wealth: Floats,
    value: Floats,
    income: Floats,
    disutility: Floats,
    switches: Floats,
    risk_aversion: float,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    nodes, states = value.shape
    consumption, saving = np.empty(value.shape), np.empty(value.shape)
    spending, rates = np.zeros((nodes, len(switches))), np.empty((nodes, len(switches)))
    hamiltonian = np.empty(value.shape)
    exits = np.empty(len(switches), np.int64)

    def utility(c: float) -> float:
        return math.log(c) if risk_aversion == 1 else model.isoelastic_utility(c, risk_aversion)

    def spend(i: int, j: int, count: int, marginal: float) -> tuple[float, float]:
        """Store the best spending on each exit; return its sum, and the expected gain in value."""
        total = gains = 0.0
        for index in range(count):
            n = exits[index]
            base, scale = switches[n, 2], switches[n, 3]
            gain, rate = value[i, int(switches[n, 1])] - value[i, j], base
            if scale != 0:
                elasticity, shift = switches[n, 4], switches[n, 5]
                m = model.best_spending(gain / marginal, base, scale, elasticity, shift)
                rate = model.switch_rate(m, base, scale, elasticity, shift)
                spending[i, n] = m
                total += m
            rates[i, n] = rate
            gains += rate * gain
        return total, gains

    for j in range(states):
        count = 0
        for n in range(len(switches)):
            if switches[n, 0] == j:
                exits[count] = n
                count += 1
        flattest = (_SPLURGE * max(income[0, j], income[-1, j])) ** -risk_aversion
        direction, above = 1, np.inf
        for i in range(nodes):
            below, above = above, 0.0
            if i < nodes - 1:
                above = (value[i + 1, j] - value[i, j]) / (wealth[i + 1] - wealth[i])
            # The neighbour's direction is tried first. Where value is concave, one at most holds.
            best, chosen, first = -np.inf, 0, direction
            for attempt in range(3):
                trial = -first if attempt == 1 else first
                if attempt == 2 and chosen != first:
                    break
                if not 0 <= i + trial < nodes:
                    continue
                slope = above if trial == 1 else below
                marginal = max(slope, flattest)
                c = model.best_consumption(marginal, risk_aversion)
                total, gains = spend(i, j, count, marginal)
                drift = income[i, j] - c - total
                candidate = utility(c) + slope * drift + gains
                if drift * trial > 0 and candidate >= best:
                    best, chosen, direction = candidate, trial, trial
                    consumption[i, j], saving[i, j] = c, drift
                    if above <= below:
                        break
            if chosen == 0:
                # Wealth stays put: bisect for the split of income between the controls.
                low, high, c = 0.0, income[i, j], income[i, j]
                for _ in range(52):
                    total, gains = spend(i, j, count, c**-risk_aversion)
                    if c + total > income[i, j]:
                        high = c
                    elif c == high:
                        break
                    else:
                        low = c
                    c = (low + high) / 2
                consumption[i, j], saving[i, j] = income[i, j] - total, 0.0
                best = utility(consumption[i, j]) + gains
            hamiltonian[i, j] = best - disutility[j]
    return consumption, saving, spending, rates, hamiltonian
