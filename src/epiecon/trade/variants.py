"""The same project in models that leave out one more feature each (Table 10 of the paper)."""

from collections.abc import Iterator
from typing import Any

from epiecon.trade.appraisal import Appraisal, appraise_segments
from epiecon.trade.calibration import calibrate
from epiecon.trade.config import Targets

RESTRICTIONS: dict[str, dict[str, Any]] = {
    "no international trade": {"international_trade": False},
    "and no specialization": {"specialization": False},
    "and equal transport costs": {"heaviness_elasticity": 0.0},
    "and no intermediate inputs": {"intermediate_inputs": False},
}


def restricted_appraisals(appraisal: Appraisal) -> Iterator[tuple[str, Appraisal]]:
    """Each model is fitted again to the same sales and the same mean shipment distance."""
    country, model = appraisal.calibration.country, appraisal.calibration.model
    targets = Targets(shipment_km=appraisal.calibration.fitted.moments()["shipment_km"])
    for name, restriction in RESTRICTIONS.items():
        restricted = calibrate(country, model.replace(**restriction), targets)
        model = restricted.model
        yield name, appraise_segments(restricted, appraisal.segments, appraisal.finance)
