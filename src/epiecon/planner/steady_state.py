"""Where the planner may come to rest: without the disease, or at a root or the corner of G(h).

These are exact for the thesis's equations, and first guesses for any others.
"""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from epiecon.classical.saddle.rest import VANISHED
from epiecon.model.layout import Variables
from epiecon.numerics.arrays import Array, Floats
from epiecon.planner.optimum import Optimum

Guess = tuple[dict[str, Any], dict[str, Any]]


def rest_points(model: Optimum) -> list[Guess]:
    """States and marginal values. The problem is not concave, so G(h) can have several roots."""
    levels: list[float | None] = [None]
    if len(spending := spending_grid(model)):
        g = g_function(model, spending)
        levels += [0.0] if g[0] >= 0 else []
        for cell in np.flatnonzero(g[:-1] * g[1:] < 0):
            bracket = spending[cell : cell + 2]
            levels.append(brentq(lambda h: g_function(model, h), *bracket, xtol=1e-15))
    found = []
    for h in levels:
        x, u = _rest_point(model, h)
        found.append((vars(x) | ({"i": 0.0} if h is None else {}), vars(_prices(model, x, u))))
    return found


def spending_grid(model: Optimum, size: int = 2000) -> Floats:
    """Health spending from zero up to what ends the disease or leaves nothing to consume."""
    if model.r0 <= 1:
        return np.zeros(0)
    most = _rest_point(model, None)[1].c
    if model.contact_rate(most) < model.removal_rate:
        most = brentq(lambda h: model.contact_rate(h) - model.removal_rate, 0, most, xtol=1e-15)
    span = np.log1p(most / model.contact_shift) * (1 - 1e-10)
    spending = model.contact_shift * np.expm1(np.linspace(0, span, size))
    return spending[_rest_point(model, spending)[1].c > 0]


def g_function(model: Optimum, h: Array) -> Array:
    """The net cost of more health spending, in the endemic rest point that h sustains."""
    x, u = _rest_point(model, h)
    return 1 - model.prevention_return(x, _prices(model, x, u), h)


def _rest_point(model: Optimum, h: Array) -> tuple[Variables, Variables]:
    """Without the disease if h is None."""
    s, i = np.float64(1), np.float64(VANISHED)
    if h is not None:
        contact, deadly, removal = model.contact_rate(h), model.mortality_rate, model.removal_rate
        inflow = model.birth_rate + model.waning_rate
        constant = inflow * (1 - removal / contact)
        linear = model.waning_rate + removal - deadly * (inflow + removal) / contact
        square = deadly * (1 - deadly / contact)
        i = 2 * constant / (linear + np.sqrt(linear**2 - 4 * square * constant))
        s = (removal - deadly * i) / contact
    x, h = Variables(k=model.steady_capital(model.labour(s, i)), s=s, i=i), 0.0 if h is None else h
    return x, Variables(c=model.drift(x, Variables(c=0.0 * s, h=h))["k"], h=h)


def _prices(model: Optimum, x: Variables, u: Variables) -> Variables:
    """The marginal values at which the costates of s and i rest."""
    rate = model.discount_rate - model.population_growth(x.i)
    value, of_k = model.payoff(x, u) / rate, model.marginal_utility(u.c)

    def motion(of_s: Array, of_i: Array) -> Floats:
        moved = Optimum.costate_drift(model, x, u, Variables(k=of_k, s=of_s, i=of_i), value)
        return np.array([moved["s"], moved["i"]])

    # The motion is linear in the two unknowns: Cramer's rule.
    offset = motion(0, 0)
    by_s, by_i = motion(of_k, 0) - offset, motion(0, of_k) - offset
    scale = of_k / (by_s[0] * by_i[1] - by_s[1] * by_i[0])
    of_s = scale * (offset[1] * by_i[0] - offset[0] * by_i[1])
    return Variables(k=of_k, s=of_s, i=scale * (offset[0] * by_s[1] - offset[1] * by_s[0]))
