import pandas as pd
import pytest

from epiecon.hospitals import Model, simulated_economy, steady_state


@pytest.fixture(scope="session")
def province():
    return steady_state(Model(), simulated_economy(), searches=4)


@pytest.fixture
def cities():
    return pd.DataFrame(
        {
            "city": ["007", "Basel", "成都"],
            "population": [3_000_000, 4_500_000, 14_000_000],
            "income": [6.5, 8.0, 12.25],
            "beds": [7000, 11_000, 45_000],
        }
    )


@pytest.fixture
def times():
    rows = [("007", "Basel", 1.5), ("007", "成都", 3.25), ("成都", "Basel", 2.0)]
    return pd.DataFrame(rows, columns=["origin", "destination", "hours"])
