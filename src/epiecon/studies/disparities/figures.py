"""Death curves and variance shares."""

from typing import TYPE_CHECKING

import pandas as pd

from epiecon.runs.plotting import literal, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LAST_DAY = 15
"""Later, most hospitals have few patients left."""


def death_curves(curves: pd.DataFrame) -> "Figure":
    figure, axes = panels("Probability of death by region, with 95% bands for the extremes", 1, 2)
    curves = curves[curves["day"] <= _LAST_DAY]
    final = curves.groupby("region")["kaplan_meier"].last()
    titles = {"kaplan_meier": "Kaplan-Meier", "adjusted": "For the average patient"}
    for axis, (name, title) in zip(axes, titles.items(), strict=True):
        for region, rows in curves.groupby("region"):
            if region not in (final.idxmin(), final.idxmax()):
                axis.plot(rows["day"], rows[name], color="0.8", linewidth=0.7, zorder=1)
                continue
            margin = 1.96 * rows[f"{name}_se"]
            axis.plot(rows["day"], rows[name], label=f"Region {literal(region)}")
            axis.fill_between(rows["day"], rows[name] - margin, rows[name] + margin, alpha=0.2)
        axis.set(title=title, xlabel="Day of the stay")
    axes[1].sharey(axes[0])
    axes[1].autoscale()
    axes[0].legend(frameon=False)
    return figure


def variance_shares(variance: pd.DataFrame) -> "Figure":
    main = variance[variance["model"] == "hospitals"]
    size = (5, 1.2 + 0.28 * main["part"].nunique())
    figure, axes = panels("Variance of the log hazard", 1, main["level"].nunique(), size)
    for axis, (level, rows) in zip(axes, main.groupby("level", sort=False), strict=True):
        axis.barh([literal(part) for part in rows["part"]], 100 * rows["share"])
        axis.invert_yaxis()
        axis.set(title=f"By {level}", xlabel="Percent of the whole")
    return figure
