"""How often the hospital study's second-stage intervals cover the truth, at the paper's size."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from harness import write_results

from epiecon.estimators import hospital_disparities
from epiecon.studies.disparities.simulation import HOSPITAL_TERMS, PATIENT_TERMS, simulate

STAYS, HOSPITALS = 341_861, 1105


def covered(seed):
    drawn = simulate(STAYS, HOSPITALS, np.random.default_rng(seed))
    terms = {"patient_terms": PATIENT_TERMS, "hospital_terms": HOSPITAL_TERMS}
    result = hospital_disparities(drawn.patients, drawn.hospitals, days=(), **terms)
    ends = result.solution.fits["hospitals"].confint().drop("Intercept")
    truth = pd.Series(drawn.truth)["hospitals"][ends.index]
    return (ends["lower"] < truth) & (truth < ends["upper"])


if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    with ProcessPoolExecutor(2) as pool:
        hits = pd.concat(pool.map(covered, range(draws)), axis=1).mean(axis=1)
    groups = hits.groupby(lambda term: term.partition("::")[0], sort=False)
    table = pd.DataFrame(
        {"intervals": draws * groups.size(), "percent covered": 100 * groups.mean()}
    )
    table.loc["all"] = [draws * len(hits), 100 * hits.mean()]
    write_results(
        "estimators_coverage",
        "Coverage of the second stage's 95% intervals",
        f"{draws} simulated studies of {STAYS:,} stays in {HOSPITALS:,} hospitals. The Monte Carlo "
        f"error for one term is {100 * np.sqrt(0.95 * 0.05 / draws):.1f} points.",
        table.astype({"intervals": int}).rename_axis("term").reset_index(),
    )
