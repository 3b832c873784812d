"""The numbers printed in chapter 2 of Pang (2024), for comparison only."""

from typing import NamedTuple

from epiecon.runs.result import Result
from epiecon.studies.exhibits import Comparison, Exhibit


class Printed(NamedTuple):
    value: float
    last_digit: float
    """Ours agrees if it is within this, since the thesis sometimes cuts digits off."""
    reason: str = "The parameters differ from the thesis's."


_PEAK = "The saddle path and the network agree on ours; the thesis's own network is less exact."
_PAYOFF = (
    "The thesis does not say how it standardises pay-offs. Ours are values at each disease's "
    "steady state, less the first one."
)
_LIFE = "A round target. Ours is the penalty in goods less the capital that a death frees."

PRINTED = {
    "R0 with no spending": Printed(5, 0.01),
    "SIRS steady state k": Printed(316, 1),
    "SIRS steady state s": Printed(0.52, 0.01),
    "SIRS steady state i": Printed(0.0478, 1e-4),
    "SIRS steady state c": Printed(18.3, 0.1),
    "SIRS steady state h": Printed(0.23, 0.01),
    "SIR steady state k": Printed(331, 1),
    "SIR steady state s": Printed(0.2, 0.01),
    "SIR steady state i": Printed(0.0004, 1e-4),
    "SIR steady state c": Printed(19.46, 0.01),
    "SIR steady state h": Printed(0, 1e-9),
    "contact_scale": Printed(
        11.03, 0.01, "A misprint: 11.3 gives the printed R0 and steady states."
    ),
    "SIRS peak of infection": Printed(0.10, 0.01, _PEAK),
    "SIR peak of infection": Printed(
        0.48, 0.01, "The printed peak is that of no spending; the optimum spends during the wave."
    ),
    "SIR peak with no spending": Printed(0.48, 0.01),
    "pay-off of the SIR policy under SIR": Printed(0, 1e-3, _PAYOFF),
    "pay-off of the SIR policy under SIRS": Printed(-0.43, 0.01, _PAYOFF),
    "pay-off of the SIRS policy under SIR": Printed(-0.055, 1e-3, _PAYOFF),
    "pay-off of the SIRS policy under SIRS": Printed(-0.36, 0.01, _PAYOFF),
    "pay-off of the laissez-faire policy under SIR": Printed(
        -0.003, 1e-3, "At the SIR steady state no spending is optimal, so it loses nothing."
    ),
    "pay-off of the laissez-faire policy under SIRS": Printed(-0.44, 0.01, _PAYOFF),
    "cut-off probability of SIRS": Printed(0.43, 0.01, "It follows from the pay-offs."),
    "value of life at penalty 1.028": Printed(1, 0.1, _LIFE),
    "value of life at penalty 3.77": Printed(40, 1, _LIFE),
    "value of life at penalty 6.42": Printed(80, 1, _LIFE),
}


def _agreeing(quantities: str) -> Comparison:
    def agreement(result: Result) -> list[bool]:
        table = result.tables["comparison"]
        return list(table["why they differ"][table.quantity.str.contains(quantities)] == "")

    return agreement


def _larger_under_sirs(result: Result) -> list[bool]:
    lost = result.results["misspecification_loss"]
    return [lost["SIRS"] > lost["SIR"]]


_DIAGRAM = "A diagram, with nothing to compute."
_PATHS, _MORTALITY = ["sirs_paths", "sir_paths"], ["sirs_mortality", "mortality_steady_states"]
_PEAKS = (
    "The optimal SIRS outbreak peaks at 13%, not 10%; the printed SIR peak is that of no spending."
)
_REVERSED = (
    "The wrong model's policy loses less under SIRS than under SIR, the reverse of the thesis."
)

EXHIBITS = (
    Exhibit("Figure 1", "Flows between compartments", why=_DIAGRAM),
    Exhibit("Figure 2", "Health spending", ["policies"]),
    Exhibit(
        "Figure 3", "Compartments in an outbreak", ["compartments"], _agreeing("peak of"), _PEAKS
    ),
    Exhibit("Figure 4", "Phase diagrams", ["phase_diagrams"], _agreeing("steady state")),
    Exhibit("Figure 5", "Losses of value", ["losses"], _larger_under_sirs, _REVERSED),
    Exhibit("Table I", "Pay-off matrix", ["payoffs"], _agreeing("pay-off|cut-off"), _PAYOFF),
    Exhibit("Figure 6", "Vaccination", ["vaccination"]),
    Exhibit(
        "Figure 7", "SIRS with mortality and Long Covid", _MORTALITY, _agreeing("of life"), _LIFE
    ),
    Exhibit("Figure A1", "Consumption", ["policies"]),
    Exhibit("Figure A2", "Value functions", ["policies"]),
    Exhibit("Figure A3", "Paths of capital and labour, which is 1 − i", _PATHS),
    Exhibit("Figure A4", "The spiral of SIR", ["phase_diagrams"]),
    Exhibit("Figure A5", "Paths of infection", _PATHS, _agreeing("peak of"), _PEAKS),
    Exhibit("Figure A6", "Further paths of both models", _PATHS),
    Exhibit("Figure A7", "Flows with mortality", why=_DIAGRAM),
    Exhibit("Figure A8", "SIR with mortality", ["sir_mortality"]),
    Exhibit(
        "Figure A9",
        "Compartments with mortality",
        ["sirs_mortality"],
        why="Ours shows shares of the living, and not the shrinking population.",
    ),
    Exhibit("Figure A10", "The function G", ["g_function_by_waning_rate"]),
    Exhibit("Figure A11", "The network", why=_DIAGRAM),
    Exhibit("Figure A12", "Training losses", why="`epiecon train sirs-thesis` draws them."),
)
