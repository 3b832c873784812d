"""References for the portfolios. Each takes a model's parameters `m` and a table of states."""

import numpy as np
from random_models_richardson import exact, extrapolated
from random_models_upwind import (
    STEADY,
    Scheme,
    chain,
    consumption,
    dated,
    ornstein_uhlenbeck,
    stationary,
)
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

TINY = 1e-30


def merton(m, states):
    """The share is constant, and consumption is wealth over an annuity factor."""
    aversion, power = m.risk_aversion, 1 - m.risk_aversion
    rate, loss = getattr(m, "crash_rate", 0.0), getattr(m, "crash_loss", 0.0)

    def marginal(share):
        crash = rate * loss * (1 - share * loss) ** -aversion
        return m.premium - aversion * m.volatility**2 * share - crash

    if marginal(m.least_share) * marginal(m.most_share) < 0:
        share = brentq(marginal, m.least_share, m.most_share, xtol=1e-14)
    else:
        share = m.most_share if marginal(m.least_share) > 0 else m.least_share
    certain = m.safe_return + share * m.premium - aversion * (share * m.volatility) ** 2 / 2
    certain += rate * ((1 - share * loss) ** power - 1) / power
    annuity = aversion / (m.discount - power * certain)
    if "t" in states:
        fading = np.exp((states.t - m.horizon) / annuity)
        annuity = annuity + (m.bequest_weight ** (1 / aversion) - annuity) * fading
    value = annuity**aversion * states.w**power / power
    return exact(value=value, c=states.w / annuity, share=share)


def terminal_wealth(m, states):
    """V = w^(1−γ) / (1−γ) · exp(A + B·sharpe + C·sharpe² / 2 + D·r), by Riccati's equations."""
    aversion, power = m.risk_aversion, 1 - m.risk_aversion
    hedge, variance = m.correlation * m.sharpe_volatility, m.sharpe_volatility**2
    pull, tilt = m.reversion * m.mean_sharpe, power / aversion
    rate_reversion = getattr(m, "rate_reversion", 0.0)
    rate_variance = getattr(m, "rate_volatility", 0.0) ** 2

    def rates(_, coefficients):
        _, b, c, d = coefficients
        from_rate = rate_reversion * m.safe_return * d + rate_variance * d**2 / 2
        return [
            pull * b + variance * (c + b**2) / 2 + tilt * (hedge * b) ** 2 / 2 + from_rate,
            pull * c - m.reversion * b + variance * b * c + tilt * hedge * b * (1 + hedge * c),
            -2 * m.reversion * c + variance * c**2 + tilt * (1 + hedge * c) ** 2,
            power - rate_reversion * d,
        ]

    found = solve_ivp(
        rates, (0, m.horizon), np.zeros(4), "DOP853", dense_output=True, rtol=1e-13, atol=1e-14
    )
    a, b, c, d = found.sol(m.horizon - states.t.to_numpy())
    x, r = states.sharpe, states.get("r", m.safe_return)
    value = states.w**power / power * np.exp(a + b * x + c * x**2 / 2 + d * r)
    return exact(value=value, share=(x + hedge * (b + c * x)) / (aversion * m.volatility))


def moving_premium(m, states):
    """V = w^(1−γ) v(sharpe). Wealth's growth joins the discount, and its risk the drift."""
    aversion, power = m.risk_aversion, 1 - m.risk_aversion
    hedge = m.correlation * m.sharpe_volatility
    reach = m.widest + 10 * m.sharpe_volatility / np.sqrt(2 * m.reversion)

    def flow(x, z, u):
        c, risk = u[0], u[1] * m.volatility
        growth = m.safe_return + risk * x - c - aversion * risk**2 / 2
        drift = m.reversion * (m.mean_sharpe - x) + power * risk * hedge
        return c**power / power, drift, m.sharpe_volatility**2, m.discount - power * growth

    def best(x, z, value, slope, curvature):
        share = (x + hedge * slope / value) / (aversion * m.volatility)
        return (power * value) ** (-1 / aversion), np.clip(share, m.least_share, m.most_share)

    without_stocks = (aversion / (m.discount - power * m.safe_return)) ** aversion / power
    scheme = Scheme(
        controls=("c", "share"),
        nodes=lambda even: m.mean_sharpe + reach * (2 * even - 1),
        flow=flow,
        best=best,
        still=lambda x, z, u: u,
        start=lambda x, z: without_stocks + 0 * x,
    )
    table = extrapolated(stationary(scheme, 2**14), states.sharpe, np.ones(len(states)))
    return _scaled(table, states.w, power)


def risky_income(m, states):
    power = 1 - m.risk_aversion

    def income(a, z):
        return np.exp(z) + m.safe_return * a

    scheme = Scheme(
        controls=("c",),
        nodes=lambda even: np.sinh(3.4 * even) ** 2,  # to 220, and fine where V goes as a^(3/2)
        flow=lambda a, z, u: (u[0] ** power / power, income(a, z) - u[0], 0.0, m.discount),
        best=lambda a, z, v, slope, _: (consumption(slope, m.risk_aversion, a + np.exp(z)),),
        still=lambda a, z, u: (income(a, z),),
        start=lambda a, z: income(a, z) ** power / power / m.discount,
        exogenous=ornstein_uhlenbeck(m.reversion, m.volatility),
    )
    return extrapolated(stationary(scheme, 1152), states.a, states.z)


def investor(m, states):
    """With a wage that moves, V = wage^(1−γ) v(a / wage), and the grid holds that ratio."""
    aversion, power = m.risk_aversion, 1 - m.risk_aversion
    growth, wage_variance = getattr(m, "growth", 0.0), getattr(m, "wage_volatility", 0.0) ** 2
    discount = m.discount - power * (growth - aversion * wage_variance / 2)
    wage = states.get("wage", np.ones(len(states)))
    earnings, jobs = np.ones(len(states)), STEADY
    if "employed" in states:
        earnings = np.where(states.employed == 1, 1.0, m.benefit)
        jobs = chain([m.benefit, 1], [0, m.losing_rate], [m.finding_rate, 0])

    def income(a, z, share):
        return z + (m.safe_return + share * m.premium - growth + aversion * wage_variance) * a

    def flow(a, z, u):
        variance = ((u[1] * m.volatility) ** 2 + wage_variance) * a**2
        return u[0] ** power / power, income(a, z, u[1]) - u[0], variance, discount

    def best(a, z, value, slope, curvature):
        slope = np.maximum(slope, TINY)
        share = m.premium * slope / np.maximum(-curvature * a * m.volatility**2, TINY)
        return consumption(slope, aversion, a + 1), np.minimum(share, m.most_share)

    def start(a, z):
        if "t" in states:
            return m.bequest_weight * (a + m.bequest_shift) ** power / power
        return (z + discount * a) ** power / power / discount

    scheme = Scheme(
        controls=("c", "share"),
        nodes=lambda even: np.sinh(5.5 * even) ** 2,  # to 15,000, and fine where V goes as a^(3/2)
        flow=flow,
        best=best,
        still=lambda a, z, u: (np.maximum(income(a, z, u[1]), z / 100), u[1]),
        start=start,
        exogenous=jobs,
    )
    if "t" in states:
        table = extrapolated(dated(scheme, m.horizon, 4800), states.a, earnings, states.t)
    else:
        table = extrapolated(stationary(scheme, 2**13), states.a / wage, earnings)
    table.loc[states.a == 0, "share"] = np.nan  # any share of nothing is as good
    return _scaled(table, wage, power)


def _scaled(table, size, power):
    size = np.asarray(size)[:, None]
    table[["value", "value_error"]] *= size**power
    table[["c", "c_error"]] *= size
    return table
