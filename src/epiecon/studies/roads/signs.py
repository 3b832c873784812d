"""Why wage dispersion and free migration move the other way than in the paper.

With roads and sales held fixed, the number of workers in a city sets its wage and nothing else:
trade, traffic and each city's gain stay as they are. So moving workers isolates how the ranking
of real wages, which only the paper's data know, decides both signs.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from epiecon.runs.checks import Check
from epiecon.trade.appraisal import Appraisal, appraise_segments, checks_with_calibrations
from epiecon.trade.calibration import calibrate

_TILTS = {"higher where gains are large": 0.1, "lower where gains are large": -0.1}
"""The log real wage of a city whose gain is one standard deviation above the mean."""


def opposite_signs(expansion: Appraisal) -> tuple[pd.DataFrame, list[Check]]:
    """The expansion under three rankings of real wages, without migration and with it."""
    calibration, gain = expansion.calibration, expansion.real_wage_percent.to_numpy()
    country, standing = calibration.country, (gain - gain.mean()) / gain.std()
    observed = country.regions["workers"]
    cases = {"as simulated": observed} | {
        name: observed * np.exp(calibration.baseline.log_real_wage - tilt * standing)
        for name, tilt in _TILTS.items()
    }
    rows, checks = [], []
    for name, workers in cases.items():
        peopled = replace(country, regions=country.regions.assign(workers=workers))
        fixed, mobile = (
            appraise_segments(calibrate(peopled, model), expansion.segments, expansion.finance)
            for model in (calibration.model, calibration.model.replace(migration="free"))
        )
        checks += checks_with_calibrations([fixed, mobile])
        rows.append({"real_wages": name, **_effects(fixed, mobile)})
    return pd.DataFrame(rows), checks


def _effects(fixed: Appraisal, mobile: Appraisal) -> dict[str, float]:
    """To first order, dispersion changes by the correlation times the spread of gains."""
    gain, log_real_wage = fixed.real_wage_percent, fixed.calibration.baseline.log_real_wage
    first_order = mobile.summary["first_order_percent"] / fixed.summary["first_order_percent"]
    return {
        "correlation_with_gains": np.corrcoef(log_real_wage, gain)[0, 1],
        "sd_of_gains": gain.std(ddof=0),
        "dispersion_points": fixed.summary["dispersion_points"],
        "welfare_percent": fixed.summary["welfare_percent"],
        "welfare_with_migration_percent": mobile.summary["welfare_percent"],
        "change_in_first_order_percent": 100 * (first_order - 1),
    }
