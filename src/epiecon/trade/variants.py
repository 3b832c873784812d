"""The same project in models that leave out one more feature each (Table 10 of the paper)."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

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


def specialization_traffic(restricted: Mapping[str, Appraisal]) -> pd.DataFrame:
    """Each link's traffic in the closed economy, with regional specialization and without."""
    having, without = (restricted[name].calibration.baseline for name in list(RESTRICTIONS)[:2])
    routes = having.shipping.routes
    return routes.network.end_names(routes.links).assign(
        with_percent=100 * having.traffic.on_links,
        without_percent=100 * without.traffic.on_links,
        difference_percent=100 * (without.traffic.on_links - having.traffic.on_links),
    )
