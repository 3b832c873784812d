"""The steady state of hospital choice: speed against the paper's iteration, and scaling."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
from harness import in_fresh_process, timed, write_results

from epiecon.hospitals import Economy, Model, simulated_economy, steady_state
from epiecon.hospitals.choice import Market
from epiecon.hospitals.equilibrium import Equilibrium, find_steady_state, home_patients
from epiecon.hospitals.printed_equations import PrintedEquations

ACCURACY = 1e-8
DAMPING = 0.05
"""At 0.15 and above, patients cycle for ever. The values, not this, set the number of rounds."""
MAX_ROUNDS = 20_000
SIZES = (325, 650, 1300, 2600)
MODEL = Model()


def country(cities: int) -> Economy:
    """With about 6 beds per 1,000 people, as China has in all, the equilibrium seems unique."""
    economy = simulated_economy(cities)
    return replace(economy, beds=3 * economy.beds)


def error(patients: np.ndarray, values: np.ndarray, truth: Equilibrium) -> float:
    in_values = np.abs(values - truth.values) / (1 + np.abs(truth.values))
    return max(np.abs(patients / truth.patients - 1).max(), in_values.max())


def plain_iteration(economy: Economy, truth: Equilibrium) -> int:
    """Appendix C.1, from a good guess, and told when it has arrived."""
    equations, patients = PrintedEquations(MODEL, economy), home_patients(MODEL, economy)
    forever = np.eye(MODEL.income_states) - MODEL.discount_factor * MODEL.incomes().transition
    values = np.stack([np.linalg.solve(forever, equations.healthy_utility.T).T] * 3)
    healthy = np.outer(economy.population, MODEL.incomes().shares)
    sick = np.zeros_like(values[1:])
    for rounds in range(1, MAX_ROUNDS):
        month, change = equations.choose(patients, values), np.inf
        while change > ACCURACY / 10:
            earlier, (healthy, sick) = sick, equations.move(month, healthy, sick)
            change = np.abs(1 - earlier / sick).max()
        patients = patients + DAMPING * (equations.arrivals(month, sick) - patients)
        values = month.values
        if error(patients, values, truth) <= ACCURACY:
            return rounds
    raise RuntimeError("The plain iteration did not converge.")


def race() -> pd.DataFrame:
    economy = country(263)
    search = timed(lambda: find_steady_state(Market(MODEL, economy)), repeats=3)
    whole = timed(lambda: steady_state(MODEL, economy), repeats=3)
    assert whole.value.verified
    plain = timed(lambda: plain_iteration(economy, search.value))
    rows = [
        ("Appendix C.1, vectorised", plain.value, plain.seconds),
        ("epiecon, one search", search.value.steps, search.seconds),
        (
            "epiecon, four starts, checks and tables",
            whole.value.tables["starts"]["steps"].sum(),
            whole.seconds,
        ),
    ]
    table = pd.DataFrame(rows, columns=["Method", "Rounds", "Seconds"])
    return table.assign(**{"Times as fast": plain.seconds / table["Seconds"]})


def solve_size(cities: int) -> tuple[int, float]:
    economy, started = country(cities), time.perf_counter()
    result = steady_state(MODEL, economy, starts=1)
    assert result.verified
    return result.solution.steps, time.perf_counter() - started


def main() -> None:
    runs = [in_fresh_process(solve_size, cities) for cities in SIZES]
    scaling = pd.DataFrame(
        [(size, *value, peak) for size, (value, peak) in zip(SIZES, runs, strict=True)],
        columns=["Cities", "Steps", "Seconds", "Peak GB"],
    )
    power = np.polyfit(np.log(SIZES), np.log(scaling["Seconds"]), 1)[0]
    write_results(
        "hospitals",
        "Hospital choice",
        "Simulated cities with 7 incomes, 2 severities and the paper's parameters. They have about "
        "6 beds per 1,000 people, at which the four starts in 263 cities agree.",
        "## 263 cities\n\nThe plain iteration has its flow utilities computed in advance, starts "
        "from the value of lasting health, and stops as soon as its patients and values are "
        f"within {ACCURACY:.0e} of the answer. Its patients are damped by {DAMPING}, without which "
        "they cycle.",
        race(),
        "## More cities on the same land\n\nOne start, with checks and tables.",
        scaling,
        f"Time grows as the number of cities to the power {power:.2f}.",
    )


if __name__ == "__main__":
    main()
