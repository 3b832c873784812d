"""Indirect inference on simulated admissions: is the truth recovered, and are the errors right?"""

import time

import numpy as np
import pandas as pd
from harness import write_results

from epiecon.hospitals import Model, estimate, simulate_admissions, simulated_economy, steady_state
from epiecon.hospitals.run import with_truth

SAMPLES = 15
ADMISSIONS = 611_575


def main() -> None:
    truth, economy, blank = Model(), simulated_economy(), [(0, 0, 0)] * 2
    start = truth.replace(
        taste_scale=1, travel_intercept=1, travel_slope=0.05, recovery=blank, death=blank
    )
    state, started = steady_state(truth, economy).solution, time.process_time()
    fits = [
        with_truth(estimate(start, economy, simulate_admissions(state, ADMISSIONS, seed=s)), truth)
        for s in range(SAMPLES)
    ]
    seconds = (time.process_time() - started) / SAMPLES
    tables = [fit.tables["estimates"] for fit in fits]
    errors = np.array([table["error_in_standard_errors"] for table in tables])
    first = tables[0][["parameter", "truth", "start", "estimate", "standard_error"]]
    write_results(
        "hospitals_estimation",
        "Estimating hospital choice",
        f"{SAMPLES} samples of {ADMISSIONS:,} simulated admissions in the simulated province of 21 "
        f"cities, each drawn and estimated in {seconds:.1f} CPU-seconds. Errors are estimates less "
        "the truth, in standard errors.",
        pd.DataFrame(
            [
                ("Samples verified", sum(fit.verified for fit in fits)),
                ("Samples with every error below 3", (np.abs(errors) < 3).all(axis=1).sum()),
                ("Parameters called weak", sum(t["weakly_identified"].sum() for t in tables)),
                ("Largest error", np.abs(errors).max()),
                ("Standard deviation of the errors", errors.std()),
                ("Share of 95% intervals that hold the truth", (np.abs(errors) < 1.96).mean()),
            ],
            columns=["Measure", "Value"],
        ),
        "The first sample:",
        first.assign(error=errors[0]).rename(columns=lambda c: c.replace("_", " ").capitalize()),
    )


if __name__ == "__main__":
    main()
