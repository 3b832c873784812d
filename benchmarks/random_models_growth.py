"""References for non-concave growth. Each takes a model's parameters `m` and a table of states."""

import numpy as np
from random_models_richardson import extrapolated
from random_models_upwind import STEADY, Scheme, chain, consumption, ornstein_uhlenbeck, stationary

TINY = 1e-12


def skiba(m, states):
    def output(k, z):
        new = m.high_productivity * np.maximum(k - m.fixed_cost, 0) ** m.capital_share
        return z * np.maximum(m.productivity * k**m.capital_share, new)

    if "z" in states:
        rate = m.switching_rate
        cycles = chain([1 - m.swing, 1 + m.swing], [0, rate], [rate, 0])
        return extrapolated(stationary(_saving(m, output, cycles), 2**14), states.k, states.z)
    scheme = _saving(m, output, STEADY, getattr(m, "volatility", 0.0))
    return extrapolated(stationary(scheme, 2**15), states.k, np.ones(len(states)))


def poverty_trap(m, states):
    def output(k, z):
        modern = k**m.steepness / (k**m.steepness + m.threshold**m.steepness)
        return z * m.productivity * (1 + m.gain * modern) * k**m.capital_share

    if "z" in states:
        shocks = ornstein_uhlenbeck(m.reversion, m.volatility)
        scheme = _saving(m, lambda k, z: output(k, np.exp(z)), shocks)
        return extrapolated(stationary(scheme, 1152), states.k, states.z)
    grids = stationary(_saving(m, output, STEADY), 2**15)
    return extrapolated(grids, states.k, np.ones(len(states)))


def _saving(m, output, exogenous, volatility=0.0):
    power = 1 - m.risk_aversion
    typical = (m.capital_share * m.productivity / (m.discount + m.depreciation)) ** (
        1 / (1 - m.capital_share)
    )

    def flow(k, z, u):
        drift = output(k, z) - m.depreciation * k - u[0]
        return u[0] ** power / power, drift, (volatility * k) ** 2, m.discount

    return Scheme(
        controls=("c",),
        # From 0.02 to 100 times the low steady state, and finest between the steady states.
        nodes=lambda even: 2 * typical * np.exp(0.5 * np.sinh(-2.92 + 5.67 * even)),
        flow=flow,
        best=lambda k, z, v, slope, _: (consumption(slope, m.risk_aversion, k + output(k, z)),),
        still=lambda k, z, u: (np.maximum(output(k, z) - m.depreciation * k, 1e-4),),
        start=lambda k, z: output(k, z) ** power / power / m.discount,
        exogenous=exogenous,
    )


def lake(m, states):
    volatility = getattr(m, "volatility", 0.0)

    def clearing(p):
        return m.outflow * p - p**2 / (1 + p**2)

    def flow(p, z, u):
        payoff = np.log(u[0]) - m.damage * p**2
        return payoff, u[0] - clearing(p), (volatility * p) ** 2, m.discount

    scheme = Scheme(
        controls=("loading",),
        nodes=lambda even: 0.3 * np.sinh(6.5 * even),  # from 0 to 100
        flow=flow,
        best=lambda p, z, value, slope, curvature: (1 / np.maximum(-slope, 1e-3),),
        still=lambda p, z, u: (np.maximum(clearing(p), TINY),),
        start=lambda p, z: -10 * p - m.damage * p**2,
    )
    return extrapolated(stationary(scheme, 2**15), states.p, np.ones(len(states)))
