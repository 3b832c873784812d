"""The numbers printed in chapter 2 of Pang (2024), for comparison only."""

from typing import NamedTuple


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
