"""The tables and figures of chapter 1 of Pang (2024)."""

from epiecon.studies.exhibits import Exhibit


def _empirical(name: str, subject: str, outputs: str = "", why: str = "") -> Exhibit:
    private = "the thesis's records of Chinese charities, and its data on their cities"
    return Exhibit(name, subject, outputs.split(), why=why, private=private)


_NO_NATIONAL = "The national shock and the activities for other causes are left out."
_DOCUMENT = "It holds nothing to compute."

EXHIBITS = (
    Exhibit("Figure 1", "When a new activity pays, at illustrative parameters", ["choice_set"]),
    _empirical("Figure 2", "Map of the organisations"),
    _empirical("Figure 3", "Activities by month"),
    _empirical("Figure 4", "Outbreak episodes", "episodes", "Ours is a table of the episodes."),
    _empirical("Table I", "Summary statistics"),
    _empirical("Figure 5", "Event study", "event_study pre_trends"),
    _empirical("Figure 6", "Restricted event study", "event_study"),
    _empirical(
        "Table II",
        "Difference in differences, and political connection",
        "estimates interactions",
        "Column (1), without the provinces' effects, is left out.",
    ),
    _empirical("Figure 7", "Effects over longer windows", "running_sums", _NO_NATIONAL),
    _empirical("Table III", "Overall effects", "estimates", _NO_NATIONAL),
    _empirical("Table IV", "Wave size, lockdown, donations and costs", "interactions finances"),
    _empirical(
        "Table C1", "Event study", "estimates", "Its linear columns need model.estimator=ols."
    ),
    _empirical("Table C2", "Which cities are shocked", "selection"),
    _empirical("Table C3", "Economic controls and simultaneous events"),
    Exhibit("Table C4", "List of poor counties", why=_DOCUMENT),
    Exhibit("Table C5", "List of provinces that supported cities in Hubei", why=_DOCUMENT),
    _empirical("Table C6", "Linear and Poisson models, and a shorter sample", "other_outcomes"),
    _empirical("Table C7", "Other fixed effects and clusters", "other_effects"),
    _empirical(
        "Table C8", "Spillovers", "estimates", "It is the model 'spillover', if borders are given."
    ),
    Exhibit("Figure D1", "Diagram of the market for charity", why=_DOCUMENT),
    _empirical("Figure D2", "Randomised placebos", "placebos"),
    _empirical("Figure D3", "Shifted placebos", "placebos"),
    _empirical("Figure D4", "Event study of spillovers"),
    Exhibit("Figure D5", "Map of poor counties", why=_DOCUMENT),
    _empirical("Figure D6", "Linear event study", why="model.estimator=ols draws its like."),
    _empirical("Figure D7", "Mobility by city"),
    Exhibit("Figure D8", "Two appeals, as published", why=_DOCUMENT),
)
