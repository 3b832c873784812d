"""Projects: sets of roads to build, or that were built, and what they cost."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epiecon.runs.errors import InputError
from epiecon.trade.naming import refuse
from epiecon.trade.sources import Reader, Source
from epiecon.trade.transport.network import ENDS, ROAD_KEY, Network

ALL_PROJECTS = "all"
_NO_ROAD = ""
_WATER_COST = 25.0
"""The extra cost of building over water, as a multiple of that on a dry plain (Appendix A.3)."""
_DEFAULTS: dict[str, str | float] = {
    "project": "project",
    "replaces": _NO_ROAD,
    "km": np.nan,
    "cost": np.nan,
    "slope": 0.0,
    "water": 0.0,
}


def load_projects(reader: Reader, source: Source, network: Network) -> pd.DataFrame:
    """One row per segment. Those already in the network are `built`, and valued by removal."""
    required = {"from": "text", "to": "text", "type": "text"}
    rows = network.with_ends(reader.read("projects", source, required, _DEFAULTS), "projects")
    segments = _described(rows, network)
    built, replaces = segments["built"], segments["replaces"] != _NO_ROAD
    replaced_exists = matching(segments.assign(type=segments["replaces"]), network.roads)
    faults = {
        "lists a road twice in one project": segments.duplicated(["project", *ROAD_KEY]),
        "replaces a road that the edges table lacks": ~built & replaces & ~replaced_exists,
        "replaces a road that stands beside its replacement": built & replaced_exists,
        "needs a positive cost": segments["cost"] <= 0,
        "needs a slope of 0 or more": segments["slope"] < 0,
        "needs a share of water between 0 and 1": ~segments["water"].between(0, 1),
    }
    names = network.link_names(segments[ENDS])
    for complaint, faulty in faults.items():
        refuse(faulty, names, f"The projects table {complaint}, on")
    kinds = segments.groupby("project")["built"].nunique()
    complaint = "A project's roads must all be in the edges table, or all be new. These mix both"
    refuse(kinds > 1, kinds.index, complaint)
    if len(kinds) > 1 and ALL_PROJECTS in kinds:
        raise InputError(f"Rename the project '{ALL_PROJECTS}': that stands for all together.")
    return segments


def on_every_link(network: Network, road_type: str) -> pd.DataFrame:
    """A segment of this type on each link of the network, whether it exists or not."""
    links = network.roads[ENDS].drop_duplicates()
    return _described(links.assign(type=road_type, **_DEFAULTS | {"project": ""}), network)


def by_project(segments: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The segments of each project, led by all together if they are all built or all new."""
    projects = {str(name): rows for name, rows in segments.groupby("project", sort=False)}
    if len(projects) > 1 and segments["built"].nunique() == 1:
        return {ALL_PROJECTS: segments.drop_duplicates(ROAD_KEY), **projects}
    return projects


def plain_equivalent_km(segments: pd.DataFrame) -> pd.Series:
    return segments["km"] * (1 + segments["slope"] + _WATER_COST * segments["water"])


def exchanged_roads(segments: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The roads that leave and that enter the network when the segments are undone or built."""
    built, new, old = segments["built"], segments["type"], segments["replaces"]
    leaving = segments[ENDS].assign(type=new.where(built, old))
    entering = segments[[*ENDS, "km"]].assign(type=old.where(built, new), opened=-np.inf)
    return leaving, entering[entering["type"] != _NO_ROAD]


def counterfactual_network(network: Network, segments: pd.DataFrame) -> Network:
    leaving, entering = exchanged_roads(segments)
    kept = network.roads[~matching(network.roads, leaving)]
    return replace(network, roads=pd.concat([kept, entering], ignore_index=True))


def _described(rows: pd.DataFrame, network: Network) -> pd.DataFrame:
    """Add `built`, and the lengths: the road's own, or else its link's, or else a straight line."""
    rows = rows.reset_index(drop=True)
    own_km = rows[ROAD_KEY].merge(network.roads, how="left", on=ROAD_KEY)["km"]
    link_km = rows[ENDS].join(network.roads.groupby(ENDS)["km"].min(), on=ENDS)["km"]
    km = rows["km"].fillna(own_km).fillna(link_km)
    return network.with_lengths(rows.assign(km=km, built=own_km.notna()), "projects")


def matching(roads: pd.DataFrame, others: pd.DataFrame, key: list[str] = ROAD_KEY) -> np.ndarray:
    """Which of the roads are among the others."""
    return pd.MultiIndex.from_frame(roads[key]).isin(pd.MultiIndex.from_frame(others[key]))
