"""References for the epidemics. Each takes a model's parameters `m` and a table of states."""

import numpy as np
from random_models_richardson import exact, extrapolated
from random_models_sweeps import activity_grids, effort_grids
from random_models_upwind import Scheme, stationary
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit


def treatment(m, states):
    volatility = getattr(m, "volatility", 0.0)

    def flow(i, z, u):
        payoff = -i - m.cost * u[0] ** m.power * i
        drift = i * (m.beta * (1 - i) - m.recovery - m.cure * u[0])
        return payoff, drift, (volatility * i * (1 - i)) ** 2, m.discount

    def best(i, z, value, slope, curvature):
        worth = -m.cure * slope / m.cost
        return (m.cap * (worth > 1) if m.power == 1 else np.clip(worth / 2, 0, m.cap),)

    scheme = Scheme(
        controls=("treated",),
        nodes=lambda even: expit(2 * np.sinh(-3.7 + 5.6 * even)),  # from 3e-18 to 0.998
        flow=flow,
        best=best,
        still=lambda i, z, u: (np.clip((m.beta * (1 - i) - m.recovery) / m.cure, 0, m.cap),),
        start=lambda i, z: -i,
    )
    return extrapolated(stationary(scheme, 2**15), states.i, np.ones(len(states)))


def lockdown(m, states):
    """A wage that scales every cost scales the value, and its growth offsets the discount."""
    grids = activity_grids(
        finest=1152 if m.waning else 1536,
        beta=m.beta,
        gamma=m.gamma,
        waning=m.waning,
        discount=m.discount - getattr(m, "growth", 0.0),
        harm=m.vsl * m.gamma * m.fatality,
        crowding=m.vsl * m.gamma * m.congestion,
        theta=m.theta,
        least=1 - m.theta * m.cap,
    )
    for grid in grids:
        grid.fields["lockdown"] = (1 - grid.fields.pop("activity")) / m.theta
    table = extrapolated(grids, states.s, np.log(states.i))
    if "wage" in states:
        table[["value", "value_error"]] *= states[["wage"]].to_numpy()
    return table


def distancing(m, states):
    grids = activity_grids(
        finest=1536,
        beta=m.beta,
        gamma=m.gamma,
        waning=0,
        discount=m.discount,
        harm=m.gamma * m.infection_cost,
        crowding=0,
        theta=0,
        least=1e-6,
    )
    for grid in grids:
        grid.fields["a"] = grid.fields.pop("activity")
    return extrapolated(grids, states.s, np.log(states.i))


def random_transmission(m, states):
    names = "max_rate recovery natural_rate reversion volatility tolerated cap discount"
    grids = effort_grids(finest=320, **{name: getattr(m, name) for name in names.split()})
    return extrapolated(grids, states.s, np.log(states.i), states.b)


def hospital_cap(m, states):
    """Let infections rise to the cap, and hold them there until herd immunity.

    With enough impatience it pays to delay the wave instead, so the HJB equation is tested too.
    """
    for s in np.linspace(m.gamma / m.beta, 1 - m.capacity, 20):
        for i in m.capacity * np.array([1e-6, 1e-3, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99]):
            here = _filling_the_box(m, s, i)
            if (
                1 + s * i * (_filling_the_box(m, s - 1e-4 * i, i + 1e-4 * i) - here) / (1e-4 * i)
                < 0
            ):
                raise ArithmeticError(f"Suppression pays below the cap, at s = {s} and i = {i}.")
    value = [_filling_the_box(m, s, i) for s, i in zip(states.s, states.i, strict=True)]
    held = np.minimum(m.gamma / states.s, m.beta)
    return exact(value=value, b=np.where(states.i < m.capacity, m.beta, held))


def _filling_the_box(m, s, i):
    herd = m.gamma / m.beta

    def infected(fall):
        """On the free path, once log s has fallen by this much."""
        return i - s * np.expm1(-fall) - herd * fall

    def integral(function, low, high):
        return quad(function, low, high, epsabs=0, epsrel=1e-11)[0]

    if s <= herd or infected(np.log(s / herd)) <= m.capacity:
        return 0.0
    fall = brentq(lambda fall: infected(fall) - m.capacity, 0, np.log(s / herd), xtol=1e-15)
    # The substitution fall = i (e^w − 1) smooths the slow start from few infections.
    waiting = integral(
        lambda w: i * np.exp(w) / (m.beta * infected(i * np.expm1(w))), 0, np.log1p(fall / i)
    )
    reached, speed = s * np.exp(-fall), m.gamma * m.capacity
    return -integral(
        lambda t: np.exp(-m.discount * (waiting + t)) * (m.beta - m.gamma / (reached - speed * t)),
        0,
        (reached - herd) / speed,
    )
