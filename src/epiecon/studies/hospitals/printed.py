"""What the paper prints, and what becomes of each of its tables and figures here."""

from epiecon.studies.exhibits import Exhibit

ADMISSIONS = 611_575
HOURS_2010, BEDS_2010 = 14.6 / 9.5, 3930 / 9209
"""National means of 2010, over those of 2018."""
MEAN_HOURS = {"minimum": 4.272, "rail": 7.855, "road": 4.389}

TABLE_1 = {
    ("ols", "minimum"): (-2.031, 0.278),
    ("ols", "rail"): (-1.919, 0.290),
    ("ols", "road"): (-2.050, 0.273),
    ("iv", "minimum"): (-2.362, 0.334),
    ("iv", "rail"): (-3.282, 0.727),
    ("iv", "road"): (-2.529, 0.303),
}
TABLE_2_ERRORS = (
    *(0.030, 0.052, 0.031),
    *(0.063, 0.022, 0.050, 0.071, 0.027, 0.076),
    *(1.543, 0.868, 0.942, 0.374, 0.612, 0.150),
)
TABLES_A2_TO_A4 = (
    *(-0.024, 0.008, -0.008, 0.002),
    *(-5.187, -2.012, 0.042, -0.017),
    *(0.879, 0.005, -0.013, -0.009, 0.006, -0.012),
    *(0.889, 0.005, -0.009, -0.172, 0.046, -0.071),
)
TABLE_3 = {"2010": (-3.08, -9.88, -9.01, -0.85, -0.01), "2018": (-2.01, -1.82, -2.17, 0.35, 0.0)}
LIVES_SAVED_BY_BEDS, ROADS_AS_PERCENT_OF_BEDS = 230.8, 4.3
"""Section 7.1, in thousands a year."""

FIGURES_6_AND_8: dict[str, dict[str, tuple[int, float | None]]] = {
    # The text gives few numbers, so each claim is the sign of a change, with its size if stated.
    "2010": {
        "variance": (-1, -5.4),
        "variance between cities": (-1, None),
        "variance between incomes": (1, None),
        "mortality of the richest": (-1, -8.0),
        "mortality of the poorest": (0, None),
    },
    "2018": {
        "variance": (-1, None),
        "variance between cities": (-1, None),
        "variance between incomes": (1, None),
        "mortality of the richest": (-1, None),
        "mortality of the poorest": (1, None),
    },
}

_RECORDS = "Sichuan's admission records"
_BEDS = "the tertiary beds of China's cities"
_EFFECTS = ["figures_6_to_8_2010_base", "figures_6_to_8_2018_base"]


def exhibits(table_3: str, figure_6: str, figure_7: str, figure_8: str) -> list[Exhibit]:
    """The arguments say how this run differs from those four."""
    moments = ["tables_A2_to_A4"]
    return [
        Exhibit("Table 1", "Gravity, by OLS and IV", ["table_1"], private=_RECORDS),
        Exhibit("Table 2", "Estimated parameters", ["table_2"], private=_RECORDS),
        Exhibit(
            "Table 3",
            "Lives saved by faster travel, and by more beds as a benchmark",
            ["table_3", "bed_expansion"],
            why=table_3,
            private=_BEDS,
        ),
        Exhibit("Table A1", "Summary statistics", ["table_A1"], private=_RECORDS),
        Exhibit("Table A2", "Travel, income and severity", moments, private=_RECORDS),
        Exhibit("Table A3", "Flows between cities", moments, private=_RECORDS),
        Exhibit("Table A4", "Outcomes, beds and patients", moments, private=_RECORDS),
        Exhibit(
            "Figure 1",
            "Length of roads and railways, and travel time",
            why="It plots yearbook series and Ma and Tang's travel times, which are not included.",
        ),
        Exhibit("Figure 2", "Map of beds in 2018", private=_BEDS),
        Exhibit("Figure 3", "Travel and beds", ["figure_3"], private=_RECORDS),
        Exhibit("Figure 4", "Travel, income and severity", ["figure_4"], private=_RECORDS),
        Exhibit("Figure 5", "Timing within a month", why="A diagram, with nothing to compute."),
        Exhibit(
            "Figure 6",
            "Change in the variance of mortality",
            [*_EFFECTS, "figures_6_and_8"],
            why=figure_6,
            private=_BEDS,
        ),
        Exhibit(
            "Figure 7",
            "Medical access and mortality, by city",
            _EFFECTS,
            why=figure_7,
            private=_BEDS,
        ),
        Exhibit(
            "Figure 8",
            "Change in mortality, by income",
            [*_EFFECTS, "figures_6_and_8"],
            why=figure_8,
            private=_BEDS,
        ),
        Exhibit("Figure A1", "Map of beds in 2010", private=_BEDS),
        Exhibit("Figure A2", "Fit of the moments", ["figure_A2"], private=_RECORDS),
        Exhibit("Figure A3", "Map of the cities with complete data", private=_BEDS),
        Exhibit("Figure A4", "Beds in 2010 and 2018", private=_BEDS),
    ]
