"""The thesis's algorithm (appendices D and E) in NumPy and SciPy: the baseline of households.py.

It is vectorised and warm-started, and solves the same discrete equations as the package.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

IMPLICIT_STEP = 1000.0


class Thesis:
    """Arrays have a row for each health state, and are stacked by state as in equation 44."""

    def __init__(self, economy, wealth):
        self.economy, self.wealth, self.gaps = economy, wealth, np.diff(wealth)
        self.efficiency = np.array(economy.efficiency)[:, None]
        self.disutility = np.array(economy.disutility)[:, None]
        self.identity = sparse.identity(3 * len(wealth), format="csc")

    def generator(self, value, prices):
        """The flow of utility, and the matrix A."""
        economy, nodes = self.economy, len(self.wealth)
        switches = economy.switches(prices.exposure)
        income = economy.income(self.wealth, self.efficiency, prices)
        gains = np.roll(value, -1, axis=0) - value
        slope = np.maximum(np.diff(value) / self.gaps, 1e-10)
        consumption, spending, saving = income.copy(), np.zeros((3, nodes)), np.zeros((3, nodes))
        at_slope = economy.best_consumption(slope)
        for part, sign in ((np.s_[:, 1:], -1), (np.s_[:, :-1], 1)):
            m = np.zeros_like(slope)
            for j in (0, 1):
                m[j] = switches[j].best_spending(gains[part][j], slope[j])
            drift = income[part] - at_slope - m
            for array, chosen in ((consumption, at_slope), (spending, m), (saving, drift)):
                np.copyto(array[part], chosen, where=sign * drift > 0)
        for j, i in zip(*np.nonzero(saving[:2] == 0), strict=True):
            consumption[j, i] = self._hand_to_mouth(switches[j], gains[j, i], income[j, i])
            spending[j, i] = income[j, i] - consumption[j, i]
        rates = np.concatenate(
            [switch.rate(m) for switch, m in zip(switches, spending, strict=True)]
        )
        up = (saving.clip(min=0) / np.append(self.gaps, 1)).ravel()
        down = (-saving.clip(max=0) / np.append(1, self.gaps)).ravel()
        bands = [-up - down - rates, up[:-1], down[1:], rates[: 2 * nodes], rates[2 * nodes :]]
        matrix = sparse.diags(bands, [0, 1, -1, nodes, -2 * nodes], format="csc")
        return (economy.utility(consumption) - self.disutility).ravel(), matrix

    def _hand_to_mouth(self, switch, gain, income):
        def left(c):
            return income - c - switch.best_spending(gain, self.economy.marginal_utility(c))

        return brentq(left, 1e-9, income)

    def value_step(self, value, prices, step):
        utility, matrix = self.generator(value, prices)
        shifted = (self.economy.discount_rate + 1 / step) * self.identity - matrix
        return spsolve(shifted, utility + value.ravel() / step).reshape(3, -1), matrix

    def supply(self, mass):
        shares = mass.sum(axis=1)
        capital = mass.sum(axis=0) @ self.wealth
        return np.array(
            [capital, shares @ self.economy.efficiency, shares @ self.economy.contagion]
        )

    def stationary(self, tolerance):
        """Brent's method in r, around a fixed point in exposure. Returns r, value and mass."""
        economy, rate = self.economy, self.economy.discount_rate
        income = economy.income(self.wealth, np.ones((3, 1)), economy.prices(rate))
        value, exposure, mass = economy.utility(income) / rate, 1.4, None
        pin = np.eye(1, value.size).ravel()
        first_row = sparse.diags(pin, format="csc")

        def excess(r):
            nonlocal value, exposure, mass
            while True:
                change = np.inf
                while change > tolerance:
                    new, matrix = self.value_step(value, economy.prices(r, exposure), IMPLICIT_STEP)
                    value, change = new, np.abs(new - value).max()
                mass = spsolve(matrix.T + first_row, pin).reshape(3, -1)
                mass /= mass.sum()
                capital, labour, made = self.supply(mass)
                if abs(made / exposure - 1) <= tolerance:
                    gap = capital / labour / economy.capital_per_worker(r) - 1
                    return gap if abs(gap) > tolerance else 0.0
                exposure = made

        return brentq(excess, 0.99 * rate, 1.001 * rate, xtol=1e-16), value, mass

    def outbreak(self, final_value, final_mass, first_mass, quarters, tolerance):
        """Damped iteration on the paths. Returns the infected shares, and the number of rounds.

        Exposure is corrected on the way forward as in the package, which saves many rounds.
        """
        economy, steps = self.economy, np.diff(quarters)
        expected = np.tile(self.supply(final_mass), (len(quarters), 1))
        damping = np.array([0.5, 1.0, 1.0])

        def prices(capital, labour, exposure):
            return economy.prices(economy.interest_rate(capital, labour), exposure)

        for rounds in range(1, 500):
            values = [final_value]
            for row, step in zip(expected[-2::-1], steps[::-1], strict=True):
                values.append(self.value_step(values[-1], prices(*row), step)[0])
            mass, supplied = first_mass, [self.supply(first_mass)]
            for n, (value, step) in enumerate(zip(values[-2::-1], steps, strict=True), 1):
                surprise = supplied[-1][2] / expected[n - 1, 2]
                _, matrix = self.generator(value, prices(*(expected[n] * [1, 1, surprise])))
                mass = spsolve(self.identity - step * matrix.T, mass.ravel()).reshape(3, -1)
                supplied.append(self.supply(mass))
            miss = np.log(supplied / expected)
            if np.abs(miss).max() <= tolerance:
                return np.array(supplied)[:, 2] / economy.contagion[1], rounds
            expected *= np.exp(damping * miss)
        raise RuntimeError("The baseline did not converge")
