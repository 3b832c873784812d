"""The checks of a steady state and of a saddle path. This module does not load torch."""

import numpy as np

from epiecon.classical.saddle.path import SaddlePath
from epiecon.classical.saddle.rest import VANISHED, Rest
from epiecon.runs.checks import Check

NEARER = "Try a start nearer the steady state."


def rest_check(steady: Rest) -> Check:
    system, x = steady.system, steady.x + VANISHED * steady.vanished
    scale = np.r_[np.where(system.stocks, x, 1), system.price_sizes, system.value_size]
    rates = system.level_rates(np.r_[x, steady.prices, steady.value][:, None])[:, 0]
    return Check(
        "steady_state",
        np.abs(rates / scale).max(),
        1e-9,
        "The fastest relative motion of a state or costate, where all should rest.",
        "The parameters are near a point at which steady states merge: move them a little.",
    )


def path_checks(path: SaddlePath, rough: SaddlePath) -> list[Check]:
    """The value is integrated apart from the costates, so the HJB equation tests both."""
    steady, (t, y) = path.steady, path.curve
    system, (x, prices, *_) = steady.system, steady.system.unpack(y)
    u = system.conditions.best(x, prices)
    moved = system.conditions.motion(x, u, prices, y[-1])
    gap = moved.payoff + (prices * moved.states).sum(0) - moved.discount * y[-1]
    # What the controls draw from the stocks, in utility: consumption, in a growth model.
    drawn = (prices * (moved.states - system.conditions.drift(x, 0 * u)))[system.stocks]
    flow = np.fmax(np.abs(drawn).sum(0), steady.discount * system.hints.worth)
    fine = path.first_answers()
    scale = np.append(flow[0] / steady.discount, np.full(len(u), np.abs(fine[1:]).max() or 1))
    return [
        Check(
            "hjb_along_path",
            np.abs(gap / flow * np.exp(-steady.discount * t)).max(),
            1e-6,
            "The HJB equation along the path, discounted, as a share of what is spent.",
            NEARER,
        ),
        Check(
            "mesh_and_horizon",
            np.abs((fine - rough.first_answers()) / scale).max(),
            1e-6,
            "How far the answers at the start move on a coarser mesh with a shorter horizon.",
            NEARER,
        ),
    ]
