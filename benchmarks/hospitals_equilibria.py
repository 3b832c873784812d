"""The search for equilibria in 40 simulated provinces, against searches from random starts."""

import time

import numpy as np
import pandas as pd
from harness import write_results

from epiecon.hospitals import Model, Province, steady_state
from epiecon.hospitals.equilibrium import SAME_EQUILIBRIUM, find_steady_state

PROVINCES, RANDOM_STARTS = 40, 25
MODEL = Model(patient_unit=100_000)


def measure(seed: int) -> dict[str, object]:
    started = time.process_time()
    result = steady_state(MODEL, Province(seed=seed).draw())
    seconds, counts = time.process_time() - started, result.results["equilibria"]
    first, random = result.solution, np.random.default_rng([seed, 1])
    size = len(first.patients)
    known = list(result.tables["equilibria_by_city"]["patients"].to_numpy().reshape(-1, size))
    for _ in range(RANDOM_STARTS):
        state = find_steady_state(first.market, first.patients * random.lognormal(size=size))
        gaps = np.abs(state.patients / known - 1).max(axis=1)
        if state.converged and gaps.min() > SAME_EQUILIBRIUM:
            known.append(state.patients)
    return {
        "Seed": seed,
        "Verified": result.verified,
        "Mortality, %": 100 * result.results["mortality"],
        "Travelling, %": 100 * result.results["share_travelling"],
        "Stable": counts["stable"],
        "Unstable": counts["found"] - counts["stable"],
        "Largest residual": result.tables["equilibria"]["largest_residual"].max(),
        "Search finished": counts["search_finished"],
        "Count proves one missing": counts["some_missing"],
        "More from random starts": len(known) - counts["found"],
        "CPU-seconds": seconds,
    }


def main() -> None:
    table = pd.DataFrame(map(measure, range(PROVINCES)))
    counts = {
        "Verified, with every equilibrium found listed and checked": table["Verified"],
        "Mortality of 5% to 8%": table["Mortality, %"].between(5, 8),
        "Under 10% travelling": table["Travelling, %"] < 10,
        "Several equilibria": table["Stable"] > 1,
        "Search finished": table["Search finished"],
        "The count proves that one is missing, as the run says": table["Count proves one missing"],
        "Random starts found one more": table["More from random starts"] > 0,
    }
    write_results(
        "hospitals_equilibria",
        "Equilibria of hospital choice",
        f"{PROVINCES} simulated provinces of 21 cities, in the units inferred for the paper. After "
        f"each run, {RANDOM_STARTS} searches from random patient numbers look for more equilibria.",
        pd.DataFrame({"Outcome": list(counts), "Provinces": [c.sum() for c in counts.values()]}),
        table,
    )


if __name__ == "__main__":
    main()
