"""Random problems with one to three states, each judged by a reference found by other means.

Is a verified answer right, and does the reported error cover the true one? Every model can be
named as random_models.py:Class, and `problem(seed)` gives its keys and its reference.
"""

import argparse
import json
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from functools import partial

import pandas as pd
from harness import write_results
from random_models_declarations import *  # noqa: F403  (so that FILE.py:Class finds each model)
from random_models_problems import GROUPS, cache_folder, problem

import epiecon

FULL_RUN = range(100, 200)
"""The seeds below these were used to develop the solvers, so they would flatter them."""
SECONDS = 150.0
KINDS = ("value", "controls")
NEGLIGIBLE = 1e-9


def judge(seed: int, seconds: float, solve: bool) -> dict:
    """Train or solve one problem, and hold the verdict and the answers against the reference."""
    import lightning  # noqa: F401  (its import is no part of the time)
    import torch

    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    case = problem(seed)
    case.reference()
    if solve:
        run = partial(epiecon.solve, case.source, case.keys)
    else:
        budget = {"seed": seed, "training.max_seconds": seconds, "training.threads": 1}
        run = partial(epiecon.train, case.source, case.keys | budget)
    started = time.process_time()
    result = run()
    row = {"seconds": time.process_time() - started}
    errors, reported = case.errors(result.solution.predict), result.results.get("errors", {})
    for kind, error in errors.items():
        claim = reported.get(kind)
        row[kind], row[f"reported_{kind}"] = error.measured, None if claim is None else float(claim)
        if claim is not None and error.certain > NEGLIGIBLE:
            row[f"{kind}_ratio"] = float(claim) / error.certain
    right = all(error.certain <= case.limits[kind] for kind, error in errors.items())
    row["verdict"] = "unverified" if not result.verified else "right" if right else "WRONG"
    row["note"] = ", ".join(check.name for check in result.checks if not check.passed)
    return row


def attempt(seed: int, seconds: float, solve: bool) -> dict:
    """Judge in a process of its own, whose death is then the crash of one problem alone."""
    try:
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as process:
            row = process.submit(judge, seed, seconds, solve).result()
    except Exception as error:
        note = " ".join(f"{type(error).__name__}: {error}".replace("|", "/").split())
        row = {"verdict": "crash", "note": note[:200]}
    return {"seed": seed, "family": problem(seed).family.name} | row


def describe(row: dict) -> str:
    parts = [f"{row['seed']} {row['family']}: {row['verdict']}"]
    if row["verdict"] != "crash":
        for kind in KINDS:
            claim = row[f"reported_{kind}"]
            claimed = "" if claim is None else f" (reported {claim:.1e})"
            parts.append(f"{kind} {row[kind]:.1e}{claimed}")
        parts.append(f"{row['seconds']:.0f} s")
    return "; ".join(filter(None, [*parts, row["note"]]))


def run_all(seeds: list[int], given: argparse.Namespace) -> list[dict]:
    """The rows of these seeds, from an earlier run with the same options where there are any."""
    name = "solve" if given.solve else f"train-{given.seconds:g}"
    journal, rows = cache_folder() / f"{name}.jsonl", {}
    if journal.exists():
        rows = {row["seed"]: row for row in map(json.loads, journal.read_text().splitlines())}
    if given.fresh:  # erased, so that going on after an interruption does not bring them back
        rows = {seed: row for seed, row in rows.items() if seed not in seeds}
        journal.write_text("".join(json.dumps(row) + "\n" for row in rows.values()))
    waiting = [seed for seed in seeds if seed not in rows]
    print(f"{len(waiting)} to run, and {len(seeds) - len(waiting)} read from {journal}", flush=True)
    pool = ThreadPoolExecutor(given.workers)
    try:
        runs = [pool.submit(attempt, seed, given.seconds, given.solve) for seed in waiting]
        for run in as_completed(runs):
            row = run.result()
            rows[row["seed"]] = row
            with journal.open("a") as file:
                file.write(json.dumps(row) + "\n")
            print(describe(row), flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    return [rows[seed] for seed in seeds]


def summary(rows: list[dict]) -> pd.DataFrame:
    """A line for each family, then for its group, and one for all."""
    ratios = [f"{kind}_ratio" for kind in KINDS]
    table = pd.DataFrame(rows).reindex(columns=["family", "verdict", "seconds", *ratios])
    parts = {}
    for group, families in GROUPS.items():
        parts |= {family.name: table[table.family == family.name] for family in families}
        parts[f"**{group}**"] = table[table.family.isin([family.name for family in families])]
    lines = []
    for name, part in (parts | {"**all**": table}).items():
        verified = part[part.verdict.isin(["right", "WRONG"])]
        lines.append(
            {
                "family": name,
                "problems": len(part),
                "verified": len(verified),
                "verified and wrong": int((part.verdict == "WRONG").sum()),
                "median seconds": part.seconds.median(),
                "worst seconds": part.seconds.max(),
                **{f"least ratio, {kind}": verified[f"{kind}_ratio"].min() for kind in KINDS},
            }
        )
    return pd.DataFrame([line for line in lines if line["problems"]])


def report(rows: list[dict], seconds: float) -> None:
    missed = [f"- {describe(row)}" for row in rows if row["verdict"] != "right"]
    coarser = [
        f"`{family.name}` has {family.value_limit:g} and {family.controls_limit:g}"
        for families in GROUPS.values()
        for family in families
        if (family.value_limit, family.controls_limit) != (3e-4, 3e-3)
    ]
    write_results(
        "random_models",
        "Random declared models",
        f"Seeds {FULL_RUN[0]} to {FULL_RUN[-1]} each draw a problem with one to three states, "
        f"which trains on one thread for at most {seconds:g} seconds. The solvers were developed "
        "on other draws from the same families. The reference is a closed form, or three "
        "upwind grids extrapolated to their limit, at 40 random states and the corners of the "
        "domain. A control is not judged beside a jump. An error is relative to the answer, or to "
        "the spread of the reference where that is larger.",
        "A run is wrong if its error, less the reference's own, passes 0.0003 in the value or "
        f"0.003 in a control. A coarser reference has coarser limits: {'; '.join(coarser)}. "
        "Each run asks for a third of its limits. A ratio is the error that a verified run "
        "reported over that true error, so one below 1 is an understatement. It is left out where "
        "the true error is too small to measure.",
        summary(rows),
        "## Runs that were not right",
        "\n".join(missed) or "None.",
    )


def seeds_in(text: str) -> list[int]:
    spans = (part.partition("-") for part in text.split(","))
    return sorted({n for low, _, high in spans for n in range(int(low), int(high or low) + 1)})


def main() -> None:
    names = [*GROUPS, *(family.name for families in GROUPS.values() for family in families)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=seeds_in, default=FULL_RUN, help="as in 0-99 or 3,7,20-29")
    parser.add_argument("--family", choices=names, metavar="NAME", help=", ".join(names))
    parser.add_argument("--seconds", type=float, default=SECONDS, help="training.max_seconds")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--solve", action="store_true", help="judge epiecon.solve, not train")
    parser.add_argument("--fresh", action="store_true", help="ignore the rows of earlier runs")
    given = parser.parse_args()
    cases = map(problem, given.seeds)
    seeds = [case.seed for case in cases if given.family in (None, case.group, case.family.name)]
    if not seeds:
        parser.error("No problem of that family has one of those seeds.")
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    rows = run_all(seeds, given)
    if not given.solve and seeds == list(FULL_RUN):
        report(rows, given.seconds)
    else:
        print(summary(rows).to_string(index=False, na_rep="", float_format="{:.3g}".format))
        print(*(describe(row) for row in rows if row["verdict"] != "right"), sep="\n")


if __name__ == "__main__":
    main()
