import pytest

import epiecon

# Independent results: Pontryagin steady states (k, s, i, c, h, value), and (k, s, i, value, c, h)
# at the start of saddle paths, by SciPy's collocation at a tolerance of 1e-8.
REFERENCE = {
    "sirs": (
        (316.0596479, 0.5240773029, 0.0478063279, 18.30131087, 0.2373433616, -4.591671822),
        [
            (280, 0.99, 0.01, -4.70754394, 17.22787707, 0.4046558169),
            (316, 0.5, 0.1, -4.59218046, 18.29778959, 0.2256234139),
            (350, 0.3, 0.02, -4.494063886, 19.26259938, 0.1580249761),
            (260, 0.7, 0.2, -4.777898512, 16.60982144, 0.3210475752),
            (300, 0.8, 0.001, -4.640802838, 17.83377264, 0.3446751409),
        ],
    ),
    "sirs-mortality": (
        (314.5913151, 0.4799173073, 0.05222997766, 18.36056051, 0.1741233391, -4.559527988),
        [
            (280, 0.99, 0.01, -4.669673148, 17.32191789, 0.3262080668),
            (316, 0.5, 0.1, -4.555744186, 18.39902081, 0.1835457886),
            (350, 0.3, 0.02, -4.459050418, 19.36947544, 0.1234244512),
            (260, 0.7, 0.2, -4.739141521, 16.69953767, 0.2762685825),
            (300, 0.8, 0.001, -4.603993062, 17.93100518, 0.2748120754),
        ],
    ),
    "sirs-long-covid": (
        (313.2475826, 0.6130145503, 0.0388726014, 17.96663195, 0.4070790388, -4.677204592),
        [
            (280, 0.99, 0.01, -4.786995843, 16.98765705, 0.5950978513),
            (316, 0.5, 0.1, -4.668915771, 18.04435541, 0.3312546812),
            (350, 0.3, 0.02, -4.567790994, 19.00115399, 0.240360878),
            (260, 0.7, 0.2, -4.860015639, 16.37286296, 0.4358146336),
            (300, 0.8, 0.001, -4.717960986, 17.58935695, 0.511904154),
        ],
    ),
    "sir": ((331.7804923, 0.2001728966, 0.0004441016676, 19.4607691, 0.0, -4.318103412), []),
}


@pytest.fixture(scope="session")
def reference():
    return REFERENCE


@pytest.fixture(scope="session")
def sirs():
    return epiecon.load("sirs")


@pytest.fixture(scope="session")
def brief():
    """Overrides for a training run of a few steps with few checks and a short horizon."""
    impatient = {"model.discount_rate": 0.3, "model.depreciation": 0.1, "model.productivity": 12}
    training = {"min_points": 200, "points_per_weight": 1, "penalty_steps": 2, "round_steps": 3}
    return (
        impatient
        | {"check_paths": 2, "network.start_width": 6, "training.max_steps": 5}
        | {f"training.{key}": value for key, value in training.items()}
    )
