"""The regions' states and paths under their users' names: k, s1, s2, ..., i1, i2, ..."""

from typing import Any

import numpy as np
import pandas as pd

from epiecon.numerics.arrays import Floats
from epiecon.planner.model import DAYS_PER_QUARTER
from epiecon.planner.paths import headline
from epiecon.planner.regions.model import Economy, Point


def regional(name: str, regions: int) -> list[str]:
    return [f"{name}{region + 1}" for region in range(regions)]


def state_names(regions: int) -> list[str]:
    return ["k", *regional("s", regions), *regional("i", regions)]


def answer_names(regions: int) -> list[str]:
    return ["value", "c", *regional("h", regions)]


def state_table(economy: Economy, x: Floats, found: Floats) -> pd.DataFrame:
    state, regions = Point.of(x), economy.regions
    cells = np.hstack([state.k, state.s, economy.infected(state).clip(min=0), found])
    return pd.DataFrame(cells, columns=state_names(regions) + answer_names(regions))


def path_table(economy: Economy, t: Floats, x: Floats, found: Floats) -> pd.DataFrame:
    """The columns s, i and h without a number are means over the regions."""
    table = state_table(economy, x, found)
    means = {name: table[regional(name, economy.regions)].mean(axis=1) for name in "sih"}
    clock = pd.DataFrame({"t": t, "day": np.round(t * DAYS_PER_QUARTER, 9)})
    return pd.concat([clock, table, pd.DataFrame(means)], axis=1)


def summary(path: pd.DataFrame, regions: int) -> tuple[dict[str, Any], pd.DataFrame]:
    """The headline numbers of the whole, and each region's peak."""
    peaks = [headline(path[["t", "day"]].assign(i=path[name])) for name in regional("i", regions)]
    table = pd.DataFrame(peaks).drop(columns="start")
    table.insert(0, "region", range(1, regions + 1))
    return headline(path), table
