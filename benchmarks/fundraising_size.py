"""How often the fundraising study's pre-trend tests reject when there is no pre-trend."""

import sys

import numpy as np
import pandas as pd
from harness import write_results

from epiecon.studies.fundraising.event_study import event_study
from epiecon.studies.fundraising.inputs import Settings, read_inputs
from epiecon.studies.fundraising.simulation import simulate

# Organisations, and the log odds of starting an activity on a typical day.
DESIGNS = {"120 cities": (240, -3.0), "40 cities": (80, -3.0)}


def p_values(design, seed):
    organisations, level = DESIGNS[design]
    drawn = simulate(organisations, 640, np.random.default_rng([seed, 1]), level)
    rows = drawn.activities.query("date < '2020-05-01'").drop(columns="province")
    inputs = read_inputs(rows, drawn.cases, drawn.policies, None, Settings())
    return event_study(inputs, Settings(), seed).tables["pre_trends"].assign(design=design)


if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    found = pd.concat(p_values(design, seed) for design in DESIGNS for seed in range(draws))
    rates = {
        f"{test}, at {level:.0%}": 100.0 * (found[column] <= level).mask(found[column].isna())
        for test, column in {"Wald": "wald_p_value", "random signs": "p_value"}.items()
        for level in (0.05, 0.01)
    }
    table = found[["design", "shock"]].assign(**rates).groupby(["design", "shock"], sort=False)
    write_results(
        "fundraising_size",
        "Size of the pre-trend tests",
        f"The percentage of {draws} simulated panels, none with a pre-trend, in which a test of a "
        "shock's ten earlier bins rejects. The panels are those of the study, with two "
        "organisations to a city, cut off after April 2020 and without provinces. The Monte Carlo "
        f"error of a rate of 5% is {100 * np.sqrt(0.95 * 0.05 / draws):.1f} points.",
        table.mean().astype(float).reset_index(),
    )
