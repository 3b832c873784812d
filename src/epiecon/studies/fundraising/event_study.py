"""Effects by the time since a shock, and the test that there are none before it."""

from contextlib import suppress

import numpy as np
import pandas as pd

from epiecon.runs.errors import InputError
from epiecon.runs.result import Result
from epiecon.studies import empirical
from epiecon.studies.fundraising.inputs import Inputs, Settings
from epiecon.studies.fundraising.scores import AddedTerms, joint_p_value


def event_study(inputs: Inputs, settings: Settings, seed: int) -> Result:
    """Bin 1 starts on the day of the shock, and bin 0 is left out."""
    panel, width = inputs.panel, settings.bin_days
    bins = {
        f"{name} bin {number}": shock.window((number - 1) * width, width)
        for name, shock in inputs.shocks.items()
        for number in range(-settings.bins, settings.bins + 1)
        if number
    }
    free = panel.fit(settings.estimator, bins)
    after = {name: cells for name, cells in bins.items() if " bin -" not in name}
    restricted = panel.fit(settings.estimator, after)
    before = [name for name in free.coef.index if name not in after]
    rows, notes, random = [], [], np.random.default_rng([seed, 2])
    for shock in (*inputs.shocks, "both"):
        tested = [name for name in before if shock == "both" or name.startswith(shock)]
        p_value = wald = np.nan
        if tested:
            # One shock's test leaves the other free to have a trend.
            null = {k: cells for k, cells in bins.items() if k in after or k not in tested}
            fit = restricted if tested == before else panel.fit(settings.estimator, null)
            scores = AddedTerms(panel, fit, null).scores(bins[name] for name in tested)
            p_value = joint_p_value(scores, random)
            with suppress(InputError):
                wald = free.wald(tested).p_value
        if np.isnan(p_value):
            notes.append(
                f"No pre-trend test for {shock}: too few bins before it, or too few cities."
            )
        else:
            rows.append((shock, len(tested), p_value, wald))
    return empirical.fitted_part(
        {"event study": free, "restricted event study": restricted},
        results={"pre_trend_p_value": {shock: p_value for shock, _, p_value, _ in rows}},
        tables={
            "pre_trends": pd.DataFrame(rows, columns=["shock", "bins", "p_value", "wald_p_value"])
        },
        notes=notes,
    )
