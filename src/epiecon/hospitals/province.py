"""Simulated economies, shaped like the province of the paper's Table A1."""

import numpy as np

from epiecon.hospitals.network import CityNetwork
from epiecon.numerics.geography import great_circle_km

_KM_PER_HOUR = 70.0
_PROVINCE_CITIES, _PROVINCE_DEGREES, _COUNTRY_DEGREES = 21, 5.0, 18.0


def simulated_economy(cities: int = _PROVINCE_CITIES, seed: int = 4) -> CityNetwork:
    """Random cities, of which the larger are richer and have more beds per head.

    The land grows with their number up to the size of a large country, and then fills up.
    Incomes are thousands of yuan a month. Other seeds often give several equilibria.
    """
    random = np.random.default_rng(seed)
    side = min(_PROVINCE_DEGREES * np.sqrt(cities / _PROVINCE_CITIES), _COUNTRY_DEGREES)
    places = random.uniform(-side / 2, side / 2, (cities, 2))
    size, beds, income = random.standard_normal((3, cities))
    population = np.round(4.1e6 * np.exp(0.5 * size))
    hours = 0.5 + great_circle_km(places[:, None], places) / _KM_PER_HOUR
    np.fill_diagonal(hours, 0)
    return CityNetwork(
        cities=np.array([f"S{n:0{len(str(cities))}}" for n in range(1, cities + 1)], dtype=object),
        population=population,
        income=8.35 * np.exp(0.1 * size + 0.15 * income),
        beds=np.round(0.0019 * population * np.exp(0.1 * size + 0.25 * beds)),
        hours=hours,
        places=places,
        simulated=True,
    )
