"""Cox with start-stop rows against the same rows without their entries."""

import time

import numpy as np
import pandas as pd
from estimators import COX, stays
from harness import write_results

from epiecon import estimate


def compare(name, rows, formula):
    seconds = {None: [], "start": []}
    for entry in [*seconds] * 3:
        started = time.process_time()
        fit = estimate("cox", rows, formula, event="died", entry=entry)
        seconds[entry].append(time.process_time() - started)
        assert fit.verified
    plain, late = map(min, seconds.values())
    row = {"times": name, "rows": f"{len(rows):,}", "plain seconds": plain}
    return row | {"start-stop seconds": late, "ratio": late / plain}


if __name__ == "__main__":
    rows, random = stays(), np.random.default_rng(0)
    exact = rows.assign(days=rows["days"] + random.random(len(rows)))
    shares = random.random(len(rows))
    table = [
        compare("whole days, 1,105 strata", rows.assign(start=rows["days"] * shares // 1), COX),
        compare("continuous", exact.assign(start=exact["days"] * shares), COX.partition("|")[0]),
    ]
    write_results(
        "estimators_entry",
        "Cox with delayed entry",
        "Simulated stays with 27 covariates, each entered at a random share of its length. The "
        "times are processor seconds, the best of three, with checks, errors and baseline hazards.",
        pd.DataFrame(table),
    )
