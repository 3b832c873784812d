"""The numbers printed in Pang (2024), chapter 3, and the calibrations behind them.

They are for comparison only: no solver reads them.
"""

from typing import Any, NamedTuple

from epiecon.households.model import AiyagariEconomy, HealthEconomy, HouseholdEconomy

BASELINE = HealthEconomy()

TABLE_I = {
    "r0": 9.236,
    "mean days to infection": 19.183,
    "median days to infection": 18.833,
    "mean days to recovery": 7.241,
    "median days to recovery": 7.244,
    "mean days to loss of immunity": 150,
    "susceptible": 0.108,
    "infected": 0.041,
    "recovered": 0.851,
}

_AIYAGARI = AiyagariEconomy(
    **BASELINE.model_dump(include=set(HouseholdEconomy.model_fields)) | {"depreciation": 0.01},
    labour_levels=(0.2, 1.0),
    switching_rates=((0, 0.5), (0.5, 0)),
)
_EXOGENOUS = BASELINE.replace(allow_prevention=False, allow_treatment=False)
TABLE_II_COLUMNS = ("r0", "capital", "income", "wealth_gini")
TABLE_II: dict[str, tuple[HouseholdEconomy, tuple[float | None, ...]]] = {
    "baseline": (BASELINE, (9.236, 14.447, 1.838, 0.412)),
    "exogenous disease": (_EXOGENOUS, (216.0, 13.869, 1.763, 0.365)),
    "prevention only": (BASELINE.replace(allow_treatment=False), (10.427, 13.966, 1.775, 0.37)),
    "treatment only": (BASELINE.replace(allow_prevention=False), (104.282, 14.393, 1.831, 0.407)),
    "Aiyagari": (_AIYAGARI, (None, 43.981, 2.376, 0.319)),
}

TABLE_III = {
    ("low", "low"): (0.089, 0.042, 0.748),
    ("low", "middle"): (0, 0.081, 0),
    ("low", "high"): (0, 0.04, 0),
    ("middle", "low"): (0.007, 0, 0.056),
    ("middle", "middle"): (0.104, 0, 0.833),
    ("middle", "high"): (0, 0, 0),
    ("high", "low"): (0, 0, 0),
    ("high", "middle"): (0.005, 0, 0.039),
    ("high", "high"): (0.117, 0, 0.839),
}
"""By income group and wealth group: the shares in S, I and R."""


TABLE_B1 = {
    "2016": (35.5, 0.61),
    "2019": (7.16, 0.849),
    "2020": (19.2, 0.769),
    "2022": (22.2, 0.73),
    "2020 with support": (23.5, 0.737, -2.7),
    "2022 with support": (30.8, 0.651, -4.12),
}
"""The intercept, the slope on the base year's Gini index, and that on income support."""


def _by_group(name: str, groups: str = "all bottom top gap") -> list[str]:
    return [f"{name}: {group}" for group in groups.split()]


LEVEL_ROWS = [
    *_by_group("infected_percent"),
    *("capital", "w", "r", "wealth_gini", "income_gini"),
    *_by_group("wealth_percent", "bottom top gap"),
    *_by_group("consumption"),
    *_by_group("prevention"),
    *_by_group("treatment"),
]
EXPECTATION_ROWS = [
    *_by_group("expected_income", "bottom top gap"),
    "expected_labour_income: gap",
    "expected_capital_income: gap",
    *_by_group("expected_saving", "bottom top gap"),
]


class Comparison(NamedTuple):
    """Two tables that vary one parameter. Each column lists LEVEL_ROWS, then EXPECTATION_ROWS."""

    tables: tuple[str, str]
    parameter: str
    columns: dict[float, str]

    def economy(self, level: float) -> HealthEconomy:
        changes: dict[str, Any] = {self.parameter: level}
        if self.parameter == "treatment_elasticity":
            # The thesis holds the recovery rate of the untreated fixed.
            bend = BASELINE.treatment_shift ** (BASELINE.treatment_elasticity - level)
            changes["treatment_scale"] = BASELINE.treatment_scale * bend
        return BASELINE.replace(**changes)

    def printed(self, level: float) -> dict[str, float]:
        numbers = map(float, self.columns[level].split())
        return dict(zip(LEVEL_ROWS + EXPECTATION_ROWS, numbers, strict=True))


COMPARISONS = (
    Comparison(
        ("v", "vii"),
        "infection_disutility",
        {
            0.0: "4.344 4.444 4.307 -0.137 14.418 1.694 0.014 0.41 0.072 6.72 52.89 46.18 1.83 "
            "1.682 2.052 0.37 0.03 0.03 0.03 -0.0 0.056 0.056 0.056 0.0 20.5 25.0 4.5 0.0 "
            "4.461 2.793 -1.029 -3.822",
            0.3: "4.107 4.235 4.023 -0.212 14.447 1.694 0.014 0.412 0.071 6.67 53.03 46.36 "
            "1.829 1.681 2.053 0.372 0.052 0.048 0.057 0.009 0.075 0.072 0.079 0.007 "
            "20.532 25.07 4.539 0.013 4.488 2.701 -0.991 -3.692",
            0.5: "3.97 4.115 3.862 -0.253 14.463 1.694 0.014 0.423 0.07 6.49 54.08 47.59 1.827 "
            "1.678 2.059 0.38 0.066 0.06 0.074 0.015 0.085 0.081 0.092 0.01 20.534 25.204 "
            "4.669 0.02 4.612 2.755 -0.916 -3.672",
        },
    ),
    Comparison(
        ("b2", "b4"),
        "contact_scale",
        {
            0.162: "3.998 4.128 3.909 -0.219 14.459 1.694 0.014 0.413 0.07 6.64 53.09 46.46 1.83 "
            "1.681 2.054 0.372 0.051 0.047 0.056 0.009 0.075 0.072 0.079 0.007 20.547 "
            "25.099 4.553 0.015 4.502 2.616 -0.958 -3.574",
            0.216: "4.253 4.378 4.177 -0.201 14.429 1.694 0.014 0.411 0.071 6.72 52.94 46.22 "
            "1.828 1.681 2.051 0.37 0.053 0.049 0.058 0.009 0.075 0.072 0.079 0.007 "
            "20.512 25.03 4.518 0.01 4.469 2.816 -1.036 -3.852",
            0.252: "4.343 4.467 4.274 -0.193 14.419 1.694 0.014 0.41 0.072 6.75 52.87 46.12 "
            "1.828 1.68 2.05 0.37 0.053 0.05 0.059 0.009 0.075 0.072 0.079 0.007 20.5 "
            "25.003 4.504 0.009 4.456 2.887 -1.063 -3.95",
        },
    ),
    Comparison(
        ("b5", "b7"),
        "contact_elasticity",
        {
            -1.1: "4.365 4.49 4.295 -0.195 14.416 1.694 0.014 0.41 0.072 6.75 52.92 46.16 1.827 "
            "1.68 2.05 0.37 0.056 0.052 0.062 0.01 0.075 0.072 0.079 0.007 20.496 25.003 "
            "4.508 0.009 4.459 2.914 -1.071 -3.985",
            -1.2: "4.491 4.613 4.431 -0.182 14.401 1.694 0.014 0.409 0.072 6.8 52.81 46.01 "
            "1.827 1.68 2.049 0.369 0.06 0.056 0.066 0.011 0.075 0.072 0.079 0.007 20.479 "
            "24.966 4.486 0.006 4.44 3.013 -1.108 -4.121",
            -1.3: "4.551 4.671 4.497 -0.174 14.394 1.694 0.014 0.408 0.073 6.83 52.73 45.9 "
            "1.827 1.68 2.048 0.368 0.063 0.058 0.069 0.011 0.075 0.072 0.079 0.007 "
            "20.472 24.944 4.472 0.004 4.426 3.056 -1.126 -4.182",
        },
    ),
    Comparison(
        ("b8", "b10"),
        "treatment_elasticity",
        {
            -1.1: "4.086 4.211 4.003 -0.208 14.449 1.694 0.014 0.413 0.07 6.65 53.09 46.44 1.83 "
            "1.681 2.054 0.372 0.051 0.048 0.057 0.009 0.068 0.066 0.072 0.006 20.534 "
            "25.08 4.546 0.013 4.497 2.657 -0.974 -3.631",
            -1.2: "4.069 4.193 3.988 -0.205 14.451 1.694 0.014 0.413 0.07 6.63 53.13 46.5 1.83 "
            "1.682 2.055 0.373 0.051 0.047 0.056 0.009 0.062 0.06 0.065 0.005 20.535 "
            "25.087 4.552 0.013 4.504 2.622 -0.96 -3.582",
            -1.3: "4.057 4.179 3.976 -0.203 14.452 1.694 0.014 0.414 0.07 6.61 53.17 46.56 "
            "1.831 1.682 2.055 0.373 0.051 0.047 0.056 0.009 0.057 0.055 0.06 0.005 "
            "20.536 25.093 4.557 0.013 4.509 2.593 -0.949 -3.541",
        },
    ),
)
