"""Figures of the regions."""

from typing import TYPE_CHECKING

import pandas as pd

from epiecon.numerics.arrays import Floats
from epiecon.planner.figures import LABELS, OUTBREAK_DAYS
from epiecon.planner.regions.tables import regional
from epiecon.runs.plotting import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMED_REGIONS = 10


def paths(regions: int, path: pd.DataFrame, reference: pd.DataFrame | None = None) -> "Figure":
    """The outbreak in days, above the decades in which capital adjusts."""
    title = "Optimal paths" + ("" if reference is None else ": network, and saddle path (dotted)")
    figure, axes = panels(title, 2, 3, size=(4.2, 2.9))
    for axis, name in zip(axes, ("s", "i", "h", "k", "c", "value"), strict=True):
        shared = name not in "sih"
        columns, clock = ([name], "t") if shared else (regional(name, regions), "day")
        for table, style in ((path, "-"), (reference, "k:")):
            if table is not None:
                shown = table if shared else table[table.day <= OUTBREAK_DAYS]
                axis.plot(shown[clock], shown[columns], style, linewidth=1.3)
        axis.set(xlabel="quarter" if shared else "day", ylabel=LABELS[name])
        axis.ticklabel_format(useOffset=False)
    if regions <= NAMED_REGIONS:
        names = regional("", regions)
        axes[0].legend(names, title="region", ncols=2, frameon=False, fontsize="small")
    return figure


def spending_errors(found: Floats, exact: Floats, tolerance: float, floor: float) -> "Figure":
    """Each region at each checked state."""
    figure, (axis,) = panels("Health spending against saddle paths", size=(6.0, 3.6))
    exact, found = exact.ravel(), found.ravel()
    axis.semilogx(exact.clip(min=floor), 100 * (found - exact) / exact.clip(min=floor), ".")
    for limit in (-tolerance, tolerance):
        axis.axhline(100 * limit, color="grey", linestyle="--", linewidth=0.8)
    axis.set(xlabel="h on the saddle path", ylabel="the network's error (%)")
    return figure
