"""One fit by a peer library, for estimators.py. It runs in an environment without epiecon.

Arguments: the peer, and a Parquet file. It prints seconds, coefficients and a version as JSON.
"""

import json
import sys
import time
from importlib.metadata import version

import lifelines
import pandas as pd
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.duration.hazard_regression import PHReg


def phreg(rows):
    regressors = rows.drop(columns=["days", "died", "hospital"]).astype(float)
    model = PHReg(rows["days"], regressors, rows["died"], strata=rows["hospital"], ties="breslow")
    return model.fit().params


def lifelines_cox(rows):
    return lifelines.CoxPHFitter().fit(rows, "days", "died", strata=["hospital"]).params_


def conditional_logit(rows):
    regressors = rows.drop(columns=["y", "unit"])
    return ConditionalLogit(rows["y"], regressors, groups=rows["unit"]).fit().params


if __name__ == "__main__":
    peer, frame = sys.argv[1], pd.read_parquet(sys.argv[2])
    fit = {"phreg": phreg, "lifelines": lifelines_cox, "clogit": conditional_logit}[peer]
    started = time.perf_counter()
    coefficients = list(fit(frame))
    seconds = time.perf_counter() - started
    package = "lifelines" if peer == "lifelines" else "statsmodels"
    print(json.dumps([seconds, coefficients, f"{package} {version(package)}"]))
