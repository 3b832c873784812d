"""The fundraising logit and the outpatient Poisson at full size, against pyfixest on its own."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import in_fresh_process, write_results

from epiecon import estimate
from epiecon.studies.fundraising import simulation as fundraising
from epiecon.studies.fundraising.panel import Panel
from epiecon.studies.outpatient import simulation as outpatient

MODELS = {
    "logit": (
        "started ~ outbreak + policy"
        " | organisation + day + province_year + province_week + province_weekday",
        "city",
    ),
    "poisson": ("visits_baseline ~ treated + young + adult | person + period", "person"),
}


def logit_rows(share):
    """2,254 organisations on 1,552 days, which start an activity on 0.4% of them."""
    drawn = fundraising.simulate(int(2254 * share), 1552, np.random.default_rng(0), level=-5.8)
    rows = Panel.read(drawn.activities, None).rows
    city, first = drawn.activities["city"], drawn.activities["date"].min()
    for name, table in (("outbreak", drawn.cases), ("policy", drawn.policies)):
        since = rows["day"] - city.map((table.groupby("city")["date"].min() - first).dt.days)
        rows[name] = since.between(0, fundraising.WINDOWS[name] - 1).astype(np.int8)
    return rows


def poisson_rows(share):
    """190,000 people in 20 quarters."""
    random = np.random.default_rng(0)
    regions = outpatient.simulate_regions(random).nlargest(41, "treated")
    rows = outpatient.simulate_visits(regions, int(190_000 * share), random)
    ages = {"young": rows["age_group"] == "0-17", "adult": rows["age_group"] == "18-59"}
    return rows[["visits_baseline", "treated", "person", "period"]].assign(**ages).astype(np.int32)


def timed(work):
    started = time.process_time()
    return work(), time.process_time() - started


def run(path, kind, bare):
    import pyfixest

    frame, (formula, cluster) = pd.read_parquet(path), MODELS[kind]
    feglm, fepois = pyfixest.feglm, pyfixest.fepois
    if not bare:
        fit, seconds = timed(lambda: estimate(kind, frame, formula, cluster=cluster))
        assert fit.verified
        return fit.coef.to_numpy(), seconds, fit.n
    warnings.simplefilter("ignore")
    settings = {"vcov": {"CRV1": cluster}} | ({"family": kind} if kind == "logit" else {})
    fit, seconds = timed(lambda: (feglm if kind == "logit" else fepois)(formula, frame, **settings))
    return fit.coef().to_numpy(), seconds, None


def compare(kind, rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.parquet"
        rows(0.1).to_parquet(path)
        (_, tenth, tenth_used), _ = in_fresh_process(run, path, kind, False)
        frame = rows(1)
        frame.to_parquet(path)
        (ours, seconds, used), memory = in_fresh_process(run, path, kind, False)
        (theirs, bare_seconds, _), bare_memory = in_fresh_process(run, path, kind, True)
    return {
        "model": kind,
        "rows": f"{len(frame):,}",
        "seconds": seconds,
        "pyfixest seconds": bare_seconds,
        "ratio": seconds / bare_seconds,
        "peak GB": memory,
        "pyfixest peak GB": bare_memory,
        "largest difference": np.abs(ours - theirs).max(),
        "seconds for a tenth": tenth,
        "growth in rows used": used / tenth_used,
        "growth in time": seconds / tenth,
    }


if __name__ == "__main__":
    write_results(
        "estimators_panels",
        "Logit and Poisson with fixed effects",
        "Simulated panels, already in a DataFrame, with clustered errors: a logit with five fixed "
        "effects, and a Poisson with two. Each fit runs once in a fresh process; the times are "
        "processor seconds, without imports. pyfixest has its defaults; epiecon's time includes "
        "its search for separation and its checks. A tenth of the organisations start nothing on "
        "many days, which the logit drops, so there the rows used grow more than tenfold.",
        pd.DataFrame([compare("logit", logit_rows), compare("poisson", poisson_rows)]),
    )
