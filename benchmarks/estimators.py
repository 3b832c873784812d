"""Cox and conditional logit against statsmodels and lifelines, and how time grows with rows.

lifelines pins pandas, so the peers live in their own environment:

    python -m venv peers && peers/bin/pip install lifelines statsmodels pyarrow
    python benchmarks/estimators.py peers/bin/python
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import in_fresh_process, timed, write_results

from epiecon import estimate
from epiecon.studies.disparities.simulation import PATIENT_TERMS, simulate

STAYS, HOSPITALS = 341_861, 1105
COX = f"days ~ {' + '.join(PATIENT_TERMS.values())} | hospital"
TERMS = [f"x{index}" for index in range(6)]
RIGHT = " + ".join(TERMS)
# The largest logit of the outpatient paper has 110,700 rows in which the outcome varies.
UNITS, PERIODS = 125_000, 2


def stays(share=1.0):
    return simulate(int(STAYS * share), int(HOSPITALS * share), np.random.default_rng(0)).patients


def panel(units, periods, binary=True):
    random = np.random.default_rng(0)
    regressors = random.normal(size=(units * periods, len(TERMS)))
    index = regressors @ np.linspace(-0.4, 0.4, len(TERMS))
    index += np.repeat(random.normal(0, 0.7, units), periods)
    if binary:
        outcome = 1 * (random.logistic(size=len(index)) < index)
    else:
        counts = random.poisson(np.exp(index + 0.5) * random.gamma(2, 0.5, len(index)))
        outcome = counts * (random.random(len(index)) < 0.8)
    frame = pd.DataFrame(regressors, columns=TERMS)
    return frame.assign(y=outcome, unit=np.repeat(np.arange(units), periods))


def ours(path, kind, formula, options):
    frame = pd.read_parquet(path)
    fit, seconds = timed(lambda: estimate(kind, frame, formula, **options), repeats=3)
    assert fit.verified
    return fit.coef.to_numpy(), seconds


def against_peer(python, peer, name, frame, kind, formula, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.parquet"
        frame.to_parquet(path)
        (coefficients, seconds), memory = in_fresh_process(ours, path, kind, formula, options)
        command = [python, Path(__file__).with_name("estimators_peers.py"), peer, path]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    their_seconds, theirs, version = json.loads(output.splitlines()[-1])
    row = {"model": name, "rows": f"{len(frame):,}", "seconds": seconds, "peak GB": memory}
    row |= {
        "peer": version,
        "peer seconds": their_seconds,
        "times as fast": their_seconds / seconds,
    }
    row["largest difference"] = np.abs(coefficients - theirs).max()
    print(row, file=sys.stderr)
    return row


def growth(kind, formula, small, large, **options):
    seconds = [
        timed(lambda f=f: estimate(kind, f, formula, **options), 2)[1] for f in (small, large)
    ]
    row = {"model": kind, "rows": f"{len(large):,}", "seconds": seconds[1]}
    return row | {"seconds for a tenth": seconds[0], "ratio": seconds[1] / seconds[0]}


def main(python):
    patients, within = stays(), f"y ~ {RIGHT} | unit"
    cox = {"kind": "cox", "formula": COX, "event": "died"}
    speed = [
        against_peer(python, "phreg", "cox, Breslow", patients, **cox, ties="breslow"),
        against_peer(python, "lifelines", "cox, Efron", patients, **cox),
        against_peer(python, "clogit", "clogit", panel(UNITS, PERIODS), "clogit", within),
    ]
    counts = panel(18_000, 2, binary=False), panel(180_000, 2, binary=False)
    scaling = [
        growth(small=stays(0.1), large=patients, **cox),
        growth("clogit", within, panel(UNITS // 10, PERIODS), panel(UNITS, PERIODS)),
        growth("truncated-poisson", within, *counts),
        growth("zinb", f"y ~ {RIGHT}", *counts, inflate="x0"),
    ]
    write_results(
        "estimators",
        "Cox, conditional and zero-inflated estimators",
        "Simulated data, already in a DataFrame. Cox has 1,105 strata and 27 covariates; clogit "
        "has two periods and six. epiecon's time is the best of three and includes its checks, "
        "errors and baseline hazards. Each peer runs once with its defaults, imports not counted. "
        "The last column is the largest difference in a coefficient.",
        pd.DataFrame(speed),
        "Ten times the rows, best of two:",
        pd.DataFrame(scaling),
    )


if __name__ == "__main__":
    main(sys.argv[1])
