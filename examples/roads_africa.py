"""Rank the upgrade of each of Africa's main roads by its return.

    python examples/roads_africa.py DATA OUT

DATA holds africa_roads/{nodes,edges}.csv: 1,379 nodes and 2,344 roads from Sebastian Krantz,
"Optimal Investments in Africa's Road Network" (routes from OpenStreetMap).

It assumes:
- One traded sector, which spends half of its costs on its own goods. The data have no sectors.
- No trade with other continents, and no cost at borders within Africa. The second overstates
  the returns to roads that cross a border.
- Workers are the population, and stay put. GDP is population × GDP per head, in the dollars of
  the upgrade costs.
- The cost of a kilometre is linear in the time that it takes, through the estimates of Fan, Lu
  and Luo for China: 7.4% per 100 km at 55 km/h, and 5.5% at 100 km/h. Speeds are rounded to
  5 km/h. The other elasticities and levels are theirs too.
- An upgrade replaces a slower road by one of 100 km/h, at the cost that Krantz estimates.
"""

import sys
from pathlib import Path

import pandas as pd

import epiecon

UPGRADED_KMH = 100


def log_cost_per_100_km(speed):
    time_share = (1 / speed - 1 / 100) / (1 / 55 - 1 / 100)
    return 0.055 + (0.074 - 0.055) * time_share


def prepare(data: Path, folder: Path) -> dict:
    """Write the input tables into `folder`, and return the config that reads them."""
    places = pd.read_csv(data / "africa_roads" / "nodes.csv")
    roads = pd.read_csv(data / "africa_roads" / "edges.csv")
    speed = (5 * (roads["speed_kmh"] / 5).round()).clip(lower=5).astype(int)
    edges = roads[["from", "to"]].assign(
        type=speed.astype(str) + " km/h", km=roads["distance_m"] / 1000
    )
    upgrades = edges.assign(
        project="every upgrade",
        replaces=edges["type"],
        type=f"{UPGRADED_KMH} km/h",
        cost=edges["km"] * roads["upgrade_cost_usd_km"],
    )
    tables = {
        "nodes": places[["node", "lon", "lat"]].assign(
            name=places["iso3c"] + " " + places["node"].astype(str),
            workers=places["population"],
            gdp=places["population"] * places["gdp_cap"],
        ),
        "edges": edges,
        "projects": upgrades[(speed < UPGRADED_KMH) & (upgrades["cost"] > 0)],
        "sectors": pd.DataFrame([{"sector": "all", "labour_share": 0.5, "consumption_share": 1}]),
        "inputs": pd.DataFrame([{"sector": "all", "input": "all", "share": 0.5}]),
    }
    folder.mkdir(parents=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    costs = {f"{kmh} km/h": log_cost_per_100_km(kmh) for kmh in sorted({*speed, UPGRADED_KMH})}
    return {
        "kind": "roads",
        "data": {"folder": folder},
        "model": {"road_costs": costs},
        "ranking": {"road_type": f"{UPGRADED_KMH} km/h"},
    }


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    data, out = map(Path, sys.argv[1:])
    result = epiecon.solve(prepare(data, out / "tables"), out=out / "run")
    columns = ["name", "km", "rerouted_percent", "welfare_percent", "net_return_percent"]
    print(result, result.tables["appraisals"].T, sep="\n")
    print(result.tables["ranking"][columns].head(15).to_string())
