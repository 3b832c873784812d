"""What the regions' network says: its answers at states, and the utility that its paths earn."""

import numpy as np
import pandas as pd

from epiecon.hjb.simulation import follow, realised_utility
from epiecon.hjb.value import ValueFunction
from epiecon.numerics.arrays import Floats
from epiecon.numerics.ode import Paths
from epiecon.planner.paths import dates
from epiecon.planner.policy import answers, step_limit
from epiecon.planner.regions.long_run import LongRun
from epiecon.planner.regions.model import Economy, Point
from epiecon.planner.regions.tables import path_table
from epiecon.planner.saddle_path import horizon, steady_state

__all__ = ["answers", "simulated", "tabulate"]


def simulated(
    value: ValueFunction, economy: Economy, x: Floats, rest: LongRun, at_least: float = 0.0
) -> tuple[Paths, Floats]:
    """Paths, and the utility that each earns. The value of its end owes nothing to the network."""
    steady, regions = steady_state(economy.model), economy.regions
    scale = [steady.k, 1, 10, steady.marginal[0] * steady.k / 100]
    quarters = max(horizon(economy.model, steady, digits=5), at_least)
    tolerance = 1e-6 * np.repeat(scale, [1, regions, regions, 1])
    paths = follow(value, x, quarters, tolerance, max_steps=step_limit(quarters))

    def final_value(last: Floats) -> Floats:
        state = Point.of(last)
        pooled = np.column_stack([state.k, state.s.mean(1), economy.infected(state).mean(1)])
        levels = pooled - [rest.numbers[name] for name in "ksi"] + steady.levels
        return rest.numbers["value"] + steady.nearby_value(*levels.T) - steady.value

    return paths, realised_utility(paths, final_value)


def tabulate(value: ValueFunction, economy: Economy, paths: Paths, quarters: float) -> pd.DataFrame:
    """The first path, as far as it got."""
    t = dates(quarters)
    t = t[t <= paths.t[-1, 0]]
    x = (paths.spline(0)(t) if len(t) > 1 else paths.y[:1, 0])[:, :-2]
    return path_table(economy, t, x, answers(value, x))
