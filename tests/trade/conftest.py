import numpy as np
import pandas as pd
import pytest

from epiecon.trade import calibrate, read_network, simulate_country


@pytest.fixture(scope="session")
def simulation():
    return simulate_country(cities=24, sectors=4, seed=1)


@pytest.fixture(scope="session")
def country(simulation):
    return simulation.country


@pytest.fixture(scope="session")
def calibration(country):
    return calibrate(country)


@pytest.fixture
def tables(simulation):
    return {name: table.copy() for name, table in simulation.tables.items()}


@pytest.fixture(scope="session")
def network_of():
    """A network from rows of (from, to, type, km), with its nodes along the equator."""

    def build(roads, **columns):
        edges = pd.DataFrame(roads, columns=["from", "to", "type", "km"])
        numbers = np.arange(edges[["from", "to"]].max().max() + 1)
        nodes = pd.DataFrame({"node": numbers, "lon": numbers * 1.0, "lat": 0.0, **columns})
        return read_network(nodes, edges)

    return build


@pytest.fixture(scope="session")
def failed():
    return lambda checks: {check.name for check in checks if not check.passed}
