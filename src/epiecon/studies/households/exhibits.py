"""Every table and figure of chapter 3. No table has the number IV, VI, B3, B6 or B9."""

from epiecon.studies.exhibits import Exhibit, within

_COUNTRIES = (
    "the Global Wealth Reports and Oxford's index of income support, which do not ship: "
    "name a table of them as data.countries"
)
_AREAS = (
    "Google's mobility reports and incomes by local authority, which do not ship: "
    "name a table of them as data.mobility"
)
_GRID = "The thesis does not state its grid, on which the inequality of wealth depends."
_EXPECTED = (
    "Its expected savings are ours in another unit (see saving_unit.csv), and its expected "
    "incomes are 1 to 2% above ours."
)
_ASSUMED = "The thesis does not state {}, so ours cannot be the same experiment."
_TRANSFER = _ASSUMED.format("the transfer")


def exhibits(own_countries: bool, own_areas: bool) -> list[Exhibit]:
    countries, areas = "" if own_countries else _COUNTRIES, "" if own_areas else _AREAS
    mean = "The thesis does not say how it combines countries." if own_countries else ""
    editions = "The reports are revised from one edition to the next." if own_countries else ""
    coefficients = within("table_b1", relative=0.01, ours="estimate")
    return [
        Exhibit(
            "Figure 1", "Changes of the wealth Gini index", ["figure_1_gini"], private=countries
        ),
        Exhibit(
            "Figure 2", "Income and mobility in one month", ["figure_2_mobility"], private=areas
        ),
        Exhibit("Figure 3", "Income and mobility, by month", ["figure_3_mobility"], private=areas),
        Exhibit("Figure 4", "Flows between states", why="A diagram, with nothing to compute."),
        Exhibit("Figure 5", "The baseline", ["figure_5_policies", "figure_5_and_a2_distribution"]),
        Exhibit("Figure 6", "Elasticities of health spending", ["figure_6_elasticities"]),
        Exhibit("Figure 7", "Health spending, by disutility", ["figure_7_disutility"]),
        Exhibit(
            "Figure 8A",
            "The outbreak and positive tests",
            ["figure_8_positivity"],
            why="The model peaks higher and sooner than England's wave, which it is said to match.",
        ),
        Exhibit(
            "Figure 8B",
            "The outbreak and reported cases",
            ["figure_8_cases"],
            why="The model's infections peak two weeks before England's reported cases.",
        ),
        Exhibit("Figure 9", "Outbreaks, by immunity", ["figure_9_immunity"]),
        Exhibit("Figure 10", "The change in the density of wealth", ["figure_10_wealth"]),
        Exhibit("Figure 11", "Health spending in an outbreak", ["figure_11_spending"]),
        Exhibit("Figure 12", "Income and saving in an outbreak", ["figure_12_saving"]),
        Exhibit("Figure 13", "Income support", ["figure_13_and_14_support"], why=_TRANSFER),
        Exhibit(
            "Figure 14",
            "Income support and health",
            ["figure_13_and_14_support", "figure_14_spending"],
            why=_TRANSFER,
        ),
        Exhibit(
            "Figure A1", "The Gini index by year", ["figure_a1_gini"], why=mean, private=countries
        ),
        Exhibit(
            "Figure A2",
            "Lorenz curves",
            ["figure_5_and_a2_distribution"],
            why="Its wealth Gini index, 0.412, is that of a coarse grid. Ours is the limit.",
        ),
        Exhibit("Figure A3", "The share of labour in income", ["figure_a3_labour_income"]),
        Exhibit("Figure A4", "Elasticities with no disutility", ["figure_a4_elasticities"]),
        Exhibit("Figure A5", "Waves", ["figure_a5_waves"], why=_ASSUMED.format("their dates")),
        Exhibit("Figure A6", "Other income support", ["figure_a6_targets"], why=_TRANSFER),
        Exhibit("Figure A7", "A weaker disease", ["figure_a7_weaker"]),
        Exhibit("Figure A8", "Long Covid", ["figure_a8_long_covid"]),
        Exhibit("Figure A9", "A shock", ["figure_a9_shocks"], why=_ASSUMED.format("its decay")),
        _table("I", "The calibration's outcomes", _GRID),
        _table("II", "Five models compared", _GRID),
        _table("III", "Income groups, by wealth and health", _GRID),
        _table("V", "Other disutilities of infection", _GRID),
        _table("VII", "Expected budgets, by disutility", _EXPECTED),
        Exhibit(
            "Table B1",
            "Regressions of the wealth Gini index",
            ["table_b1"],
            coefficients,
            editions,
            countries,
        ),
        _table("B2", "Other scales of contact", _GRID),
        _table("B4", "Expected budgets, by scale of contact", _EXPECTED),
        _table("B5", "Other elasticities of contact", _GRID),
        _table("B7", "Expected budgets, by elasticity of contact", _EXPECTED),
        _table("B8", "Other elasticities of treatment", _GRID),
        _table("B10", "Expected budgets, by elasticity of treatment", _EXPECTED),
    ]


def _table(number: str, subject: str, why: str) -> Exhibit:
    """Ours, on the thesis's probable grid, must be within 1% and the last printed digit."""
    key = f"table_{number.lower()}"
    return Exhibit(
        f"Table {number}", subject, [key], within(key, 1e-3, 0.01, ours="thesis_grid"), why
    )
