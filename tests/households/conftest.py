import pytest

from epiecon.households import (
    GridSettings,
    HealthEconomy,
    Scenario,
    solve_outbreak,
    solve_stationary,
)


@pytest.fixture(scope="session")
def baseline():
    return solve_stationary(HealthEconomy())


@pytest.fixture(scope="session")
def coarse_outbreak():
    """The thesis's outbreak, on grids too coarse for the wealth Gini index."""
    grid = GridSettings(nodes=100, max_nodes=800, max_wealth=180)
    return solve_outbreak(HealthEconomy(), Scenario(steps=40), grid, tolerance=0.2)
