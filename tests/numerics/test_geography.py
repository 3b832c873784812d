import numpy as np
import pytest

from epiecon.numerics.geography import EARTH_RADIUS_KM, great_circle_km, nearest_place


@pytest.mark.parametrize(
    ("origin", "destination", "degrees"),
    [
        ((10, 20), (10, 20), 0),
        ((30, 0), (77, 90), 90),
        ((179, 0), (-179, 0), 2),
        ((0, 60), (180, 60), 60),
        ((5, 45), (-175, -45), 180),
    ],
)
def test_known_arcs(origin, destination, degrees):
    km = great_circle_km(np.array(origin), np.array(destination))
    assert km == pytest.approx(EARTH_RADIUS_KM * np.radians(degrees), abs=1e-3)


def test_the_nearest_place_is_that_of_a_full_search():
    places, candidates = np.random.default_rng(0).uniform([-180, -90], [180, 90], (2, 200, 2))
    every_pair = great_circle_km(places[:, None], candidates)
    rows, km = nearest_place(places, candidates)
    np.testing.assert_array_equal(rows, every_pair.argmin(axis=1))
    np.testing.assert_allclose(km, every_pair.min(axis=1))
