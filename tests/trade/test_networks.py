import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import floyd_warshall

from epiecon import InputError
from epiecon.trade import (
    edges_from_road_graph,
    read_country,
    read_network,
    shortest_distances,
    spanning_tree_network,
)


def test_shortest_distances_split_by_type(network_of):
    roads = [(0, 1, "regular", 100), (1, 2, "expressway", 300), (0, 2, "regular", 260)]
    table = shortest_distances(network_of([*roads, (1, 2, "regular", 200)]))
    row = table.set_index(["origin", "destination"]).loc["0", "2"]
    assert row.to_dict() == {"distance": 2.5, "on_regular": 1.0, "on_expressway": 3.0}


def test_shortest_distances_equal_floyd_warshall(country):
    lengths = np.full((24, 24), np.inf)
    roads = country.network.roads
    weighted = roads["km"] / np.where(roads["type"] == "expressway", 200, 100)
    np.minimum.at(lengths, (roads["start"], roads["end"]), weighted)
    table = shortest_distances(country.network)
    np.testing.assert_allclose(table["distance"], floyd_warshall(lengths, False).ravel())
    np.testing.assert_allclose(table["distance"], table["on_regular"] + table["on_expressway"] / 2)


def test_the_spanning_tree_joins_major_cities_through_small_ones(network_of):
    links = [(0, 1, 100), (1, 2, 100), (0, 2, 250), (2, 3, 100), (0, 3, 290), (3, 4, 70)]
    roads = [(a, b, "regular", km) for a, b, km in links]
    roads += [(0, 2, "expressway", 250), (0, 3, "expressway", 290)]
    tree = spanning_tree_network(network_of(roads, major=[1, 0, 1, 1, 1])).roads
    planned = tree.loc[tree["type"] == "expressway", ["start", "end"]]
    assert planned.to_numpy().tolist() == [[0, 1], [1, 2], [2, 3]]
    assert (tree["type"] == "regular").sum() == len(links)


class TestRoadGraph:
    """A road runs along the equator. B lies 22 km from it, and C 44 km."""

    nodes = pd.DataFrame({"node": list("ABCD"), "lon": [0, 1, 2, 3], "lat": [0, 0.2, 0.4, 0]})
    points = pd.DataFrame({"node": range(31), "lon": np.linspace(0, 3, 31), "lat": 0.0})
    lines = pd.DataFrame({"from": range(30), "to": range(1, 31)})

    def test_a_city_within_the_radius_splits_the_road(self):
        edges = edges_from_road_graph(self.nodes, self.points, self.lines)
        assert list(edges["from"] + edges["to"]) == ["AB", "BD"]
        np.testing.assert_allclose(edges["road_km"], [111.2, 222.4], rtol=1e-3)
        np.testing.assert_allclose(edges["km"], 111.2 * np.hypot([1, 2], 0.2), rtol=1e-3)

    @pytest.mark.parametrize(("radius", "links"), [(10, ["AD"]), (50, ["AB", "BC", "CD"])])
    def test_other_radii(self, radius, links):
        edges = edges_from_road_graph(self.nodes, self.points, self.lines, radius)
        assert list(edges["from"] + edges["to"]) == links

    def test_an_edge_opens_with_its_last_line(self):
        later = self.lines.assign(
            type="expressway", opened=np.where(np.arange(30) == 20, 2010, 1999)
        )
        lines = pd.concat([self.lines.assign(type="regular"), later])
        edges = edges_from_road_graph(self.nodes, self.points, lines)
        assert edges["opened"].fillna(0).tolist() == [1999, 2010, 0, 0]


@pytest.mark.slow
def test_the_map_of_china_gives_the_known_road_distances(data_folder):
    folder = data_folder / "china_osm_highways"
    cities = pd.read_csv(data_folder / "china_ma_tang" / "cities.csv").rename(
        columns={"id": "node"}
    )
    edges = edges_from_road_graph(cities, folder / "nodes.csv", folder / "edges.csv")
    known = pd.read_csv(folder / "city_pairs.csv", dtype={"origin": str, "destination": str})
    both = edges.merge(known, left_on=["from", "to"], right_on=["origin", "destination"])
    assert len(both) > 500
    assert np.median(np.abs(both["road_km_x"] - both["road_km_y"])) < 0.1


def test_roads_listed_both_ways_count_once(tables):
    back = tables["edges"].rename(columns={"from": "to", "to": "from"})
    network = read_network(tables["nodes"], pd.concat([tables["edges"], back]))
    assert len(network.roads) == len(back)


@pytest.mark.parametrize("factor", [0.62, 1000])
def test_lengths_in_other_units_are_pointed_out(tables, factor):
    tables["edges"]["km"] *= factor
    assert "Check that km is in kilometres" in read_country(**tables).notes[0]


def test_a_disconnected_network_names_the_nodes(tables):
    edges = tables["edges"]
    edges = edges[(edges["from"] != "C007") & (edges["to"] != "C007")]
    with pytest.raises(InputError, match=r"disconnected.*: C007\.$"):
        read_network(tables["nodes"], edges)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("nodes", "node", "C002", "more than one row for the same node: C002"),
        ("nodes", "lat", 110.0, "swapped, for: C001"),
        ("nodes", "port", 2, "0 or 1 at the nodes: C001"),
        ("nodes", "workers", -1.0, "'workers' is needed.*C001"),
        ("nodes", "workers", 0.0, "sales but no workers.*C001"),
        ("edges", "to", "Atlantis", "unknown names: Atlantis"),
        ("edges", "to", "C001", "joins nodes to themselves: C001"),
        ("edges", "km", 0.0, "positive km for: C001–"),
        ("inputs", "share", 0.9, r"must add up to 1 in the sectors: S01 \(1\.\d+\)\.$"),
        ("sectors", "consumption_share", 0.9, "consumption shares add up to 1."),
        ("sectors", "heaviness", 0.0, "'heaviness' must be positive in the sectors: S01"),
        ("sectors", "traded", 0, "need traded = 1 in: S01"),
        ("sales", "sales", -1.0, "cannot be negative at the nodes: C001"),
        ("sales", "sector", "S99", "unknown names: S99"),
        ("projects", "cost", 0.0, "needs a positive cost"),
        ("projects", "type", "rail", "These mix both"),
    ],
)
def test_a_bad_cell_is_named(tables, table, column, value, message):
    tables[table].loc[0, column] = value
    with pytest.raises(InputError, match=message):
        read_country(**tables)
