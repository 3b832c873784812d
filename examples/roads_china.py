"""Value a trunk network of expressways in China, and rank an expressway on every link.

    python examples/roads_china.py DATA OUT

DATA holds china_ma_tang (cities; Lin Ma and Yang Tang), china_dong_gdp (Lei Dong and others),
china_osm_highways (OpenStreetMap contributors), china_ports_searoute (searoute) and china_io
(National Bureau of Statistics, by way of ionet).

This is not the paper's calibration, whose maps and census of firms are not public. It assumes:
- A regular road joins each two cities that share a border, as long as the shortest way on the
  map. Cities that this leaves cut off get the shortest roads that join them. Hainan is left out.
- There are no expressways yet, since the map has no road classes. The project lays them along
  the minimum spanning tree of the 55 largest cities, at the paper's mean cost for a kilometre
  relative to GDP.
- The ports are the cities nearest to the paper's eleven seaports.
- The 2007 input-output table is merged into 25 sectors. All value added is wages, and final
  demand includes investment. Utilities, construction and services are not traded at all.
- Workers are the 2010 population. City GDP is scaled to the table's total, and where it is
  missing, GDP per head is the province's mean. With no sales by sector, cities do not specialize.
- All goods are equally heavy. The level parameters meet the paper's targets: 177 km for the mean
  shipment, and 24% of tonnes not by road. The elasticities are the paper's.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import minimum_spanning_tree

import epiecon
from epiecon.numerics.geography import nearest_place
from epiecon.trade import read_network, spanning_tree_network

SEAPORTS = "Tianjin Dalian Shanghai Ningbo Fuzhou Xiamen Qingdao Guangzhou Shenzhen Zhuhai Shantou"
GDP_PER_KM = 0.0992 / 49_760
MAJOR_CITIES = 55
FIRST_CODES = {
    "agriculture": 1,
    "coal": 6,
    "oil and gas": 7,
    "metal ores": 8,
    "other minerals": 10,
    "food": 11,
    "textiles": 25,
    "clothing": 30,
    "wood": 32,
    "paper": 34,
    "fuels": 37,
    "chemicals": 39,
    "mineral products": 50,
    "metals": 57,
    "metal products": 63,
    "machinery": 64,
    "vehicles": 73,
    "electrical goods": 77,
    "electronics": 82,
    "instruments": 88,
    "other goods": 90,
    "utilities": 92,
    "construction": 95,
    "transport": 96,
    "services": 104,
}
"""Each sector runs from this code of the input-output table up to the next sector's."""


def read_accounts(data: Path) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """The sectors table, the inputs table, and GDP."""
    table = pd.read_csv(data / "china_io" / "china_2007_135.csv", dtype={"Code": str}, index_col=0)
    codes = [f"{code:03}" for code in range(1, 136)]
    names = np.array(list(FIRST_CODES))
    sector = names[np.searchsorted(list(FIRST_CODES.values()), range(1, 136), side="right") - 1]
    rows = table.loc[codes, [*codes, "TC", "GCF", "EX", "IM"]].groupby(sector, sort=False).sum()
    uses = rows[codes].T.groupby(sector, sort=False).sum()
    added = table.loc["TVA", codes].astype(float).groupby(sector, sort=False).sum()
    output = added + uses.sum(axis=1)
    final = (rows["TC"] + rows["GCF"]).clip(lower=0)
    traded = np.array(list(FIRST_CODES.values())) < FIRST_CODES["utilities"]
    sectors = pd.DataFrame(
        {
            "labour_share": added / output,
            "consumption_share": final / final.sum(),
            "traded": traded.astype(int),
            "exports": rows["EX"] * traded,
            "imports": rows["IM"] * traded,
        }
    )
    shares = uses.div(output, axis=0).stack().rename_axis(["sector", "input"])
    return sectors.reset_index(names="sector"), shares.reset_index(name="share"), added.sum()


def read_cities(data: Path, gdp: float) -> pd.DataFrame:
    cities = pd.read_csv(data / "china_ma_tang" / "cities.csv")
    on_map = pd.read_csv(data / "china_osm_highways" / "city_nodes.csv")["id"]
    cities = cities[cities["id"].isin(on_map)].reset_index(drop=True)
    known = pd.read_csv(data / "china_dong_gdp" / "city_gdp.csv").dropna(subset="id")
    workers = cities["pop_2010_10k"]
    per_head = cities["id"].map(known.set_index("id")["gdp_10k_cny"]) / workers
    per_head = per_head.fillna(per_head.groupby(cities["province"]).transform("mean"))
    size = workers * per_head.fillna(per_head.mean())
    ports = pd.read_csv(data / "china_ports_searoute" / "ports.csv")
    ports = ports[ports["name"].isin(SEAPORTS.split())]
    served, _ = nearest_place(ports[["lon", "lat"]].to_numpy(), cities[["lon", "lat"]].to_numpy())
    return cities[["name", "lon", "lat"]].assign(
        node=cities["id"],
        workers=workers,
        gdp=gdp * size / size.sum(),
        port=cities.index.isin(served).astype(int),
        major=(workers.rank(ascending=False) <= MAJOR_CITIES).astype(int),
    )


def read_roads(data: Path) -> pd.DataFrame:
    pairs = pd.read_csv(data / "china_osm_highways" / "city_pairs.csv")
    pairs.columns = ["from", "to", "km", "adjacent"]
    ids, ends = np.unique(pairs[["from", "to"]], return_inverse=True)
    ends = tuple(ends.reshape(-1, 2).T)
    # Among trees that join all cities, the one that adds the least to the adjacent pairs.
    length = np.zeros((len(ids), len(ids)))
    length[ends] = np.where(pairs["adjacent"] == 1, 1, pairs["km"])
    tree = minimum_spanning_tree(length).toarray()
    is_road = (pairs["adjacent"] == 1) | ((tree + tree.T)[ends] > 0)
    return pairs.loc[is_road, ["from", "to", "km"]].assign(type="regular")


def prepare(data: Path, folder: Path) -> dict:
    """Write the input tables into `folder`, and return the config that reads them."""
    sectors, inputs, gdp = read_accounts(data)
    nodes = read_cities(data, gdp)
    edges = read_roads(data)
    everywhere = read_network(nodes, pd.concat([edges, edges.assign(type="expressway")]))
    tree = spanning_tree_network(everywhere)
    trunk = tree.described(tree.roads.query("type == 'expressway'")).assign(project="trunk")
    tables = {"nodes": nodes, "edges": edges, "sectors": sectors, "inputs": inputs}
    folder.mkdir(parents=True)
    for name, table in (tables | {"projects": trunk}).items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return {
        "kind": "roads",
        "data": {"folder": folder},
        "targets": {"shipment_km": 177, "alternative_share": 0.24},
        "finance": {"cost_per_km": float(GDP_PER_KM * gdp)},
    }


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    data, out = map(Path, sys.argv[1:])
    result = epiecon.solve(prepare(data, out / "tables"), out=out / "run")
    columns = ["name", "km", "rerouted_percent", "welfare_percent", "net_return_percent"]
    print(result, result.tables["appraisals"].T, sep="\n")
    print(result.tables["ranking"][columns].head(15).to_string())
