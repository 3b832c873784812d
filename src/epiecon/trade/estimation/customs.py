"""Customs records, joined to the distances that their goods travelled."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiecon.runs.errors import InputError
from epiecon.trade.naming import refuse
from epiecon.trade.sources import Reader, Source
from epiecon.trade.transport.distances import shortest_distances, spanning_tree_network
from epiecon.trade.transport.network import Network

PAIR = ["origin", "port"]


@dataclass(frozen=True)
class Customs:
    """Reads records. In what it returns, `origin` and `port` are rows of the nodes table."""

    network: Network
    reader: Reader
    distance_weights: Mapping[str, float]
    planned_type: str

    @property
    def road_types(self) -> list[str]:
        return sorted(self.network.roads["type"].unique())

    def shipments(self, source: Source) -> pd.DataFrame:
        """Weight by inland origin, port, year and sector."""
        columns = {"year": "number", "weight": "number"}
        rows = self._read("shipments", source, columns, {"sector": "all"})
        refuse(rows["weight"] < 0, rows["name"], "Shipments have a negative weight from")
        is_port = self.network.nodes["port"].to_numpy()
        inland = ~is_port[rows["origin"]] & is_port[rows["port"]]
        if not inland.any() or rows.loc[inland, "year"].nunique() < 2:
            raise InputError(
                "The shipments table needs two or more years of shipments from nodes with "
                "port = 0 through nodes with port = 1."
            )
        if not inland.all():
            self.reader.notes.append(
                f"shipments: left out {(~inland).sum():,} rows that start at a port, "
                "or do not end at one."
            )
        keys = [*PAIR, "year", "sector", "major"]
        rows = rows[inland].groupby(keys, as_index=False)["weight"].sum()
        years = [
            self._with_distances(part, self.network.connected_in(year), year > rows["year"].min())
            for year, part in rows.groupby("year")
        ]
        return pd.concat(years, ignore_index=True)

    def prices(self, source: Source) -> pd.DataFrame:
        """Prices at ports, and their ratio to the same good's when it is exported directly."""
        columns = {"product": "text", "destination": "text", "price": "number"}
        optional: dict[str, str | float] = {"heaviness": np.nan, "differentiated": np.nan}
        rows = self._read("prices", source, columns, optional | {"firm": "all", "category": "all"})
        for column in ("price", "heaviness"):
            refuse(rows[column] <= 0, rows["product"], f"'{column}' must be positive for")
        is_direct = rows["origin"] == rows["port"]
        good = [rows[key] for key in ("origin", "product", "destination")]
        at_factory = rows["price"].where(is_direct).groupby(good).transform("mean")
        rows = rows.assign(
            log_price=np.log(rows["price"]),
            log_ratio=np.log(rows["price"] / at_factory),
            log_heaviness=np.log(rows["heaviness"]),
        )
        if is_direct.all():
            raise InputError("The prices table has no row whose port differs from its origin.")
        return self._with_distances(rows[~is_direct], self.network, instrumented=True)

    def _read(
        self, name: str, source: Source, columns: dict[str, str], defaults: dict[str, str | float]
    ) -> pd.DataFrame:
        rows = self.reader.read(name, source, dict.fromkeys(PAIR, "text") | columns, defaults)
        origin, port = (self.network.locate(rows[end], name) for end in PAIR)
        major = self.network.nodes["major"].to_numpy()[origin]
        return rows.assign(name=rows["origin"], origin=origin, port=port, major=major)

    def _with_distances(
        self, rows: pd.DataFrame, network: Network, instrumented: bool
    ) -> pd.DataFrame:
        """Add `distance`, `on_0`, `on_1`... by type of road, and their instruments, `tree_...`.

        In the first year of a panel the network is its own instrument.
        """
        rows = rows.assign(**self._distances(rows, network))
        try:
            tree = spanning_tree_network(network, self.planned_type) if instrumented else network
        except InputError as error:
            self.reader.notes.append(f"No instrument was built. {error}")
            return rows
        return rows.assign(**{f"tree_{k}": v for k, v in self._distances(rows, tree).items()})

    def _distances(self, rows: pd.DataFrame, network: Network) -> dict[str, np.ndarray]:
        ports, rank = np.unique(rows["port"], return_inverse=True)
        table = shortest_distances(network, self.distance_weights, ports)
        table = table.iloc[rank * len(network.nodes) + rows["origin"]]
        # Users' names of road types stay out of formulas.
        by_type = {f"on_{n}": table[f"on_{kind}"] for n, kind in enumerate(self.road_types)}
        return {k: v.to_numpy() for k, v in {"distance": table["distance"], **by_type}.items()}
