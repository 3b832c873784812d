"""The examples of declared models against solutions found by other means: errors and time."""

import multiprocessing
import runpy
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
import torch
from harness import write_results

import epiecon

ROOT = Path(__file__).parents[1]
ROUGH = {"baseline": "rough"}
RUNS = [
    ("countries", {}),
    *((name, {}) for name in ("merton", "stochastic_ak", "ramsey", "inventory", "sectors")),
    *((name, ROUGH) for name in ("ramsey", "stochastic_ak", "sectors")),
    *((name, {}) for name in ("borrowing", "lockdown")),
]


def measure(run: tuple[str, dict[str, str]]) -> dict[str, object]:
    name, changes = run
    references = runpy.run_path(str(ROOT / "tests" / "custom" / "references.py"))
    from epiecon.hjb import training  # noqa: F401  (its import is no part of the time)

    torch.set_num_threads(1)
    started = time.process_time()
    config = ROOT / "examples" / "models" / f"{name}.yaml"
    result = epiecon.train(config, changes)
    seconds, checks = time.process_time() - started, {c.name: c.value for c in result.checks}
    if reference := references.get(name):
        of_value, of_controls = references["errors"](result.solution, reference)
    else:
        of_value, of_controls = checks.get("saddle_value"), checks.get("saddle_controls")
    row = {
        "config": name,
        "states": len(result.solution.domain),
        "baseline": result.solution.config.baseline,
        "status": result.status,
        "steps": result.results["training"]["steps"],
        "seconds": seconds,
        "value": "" if of_value is None else f"{of_value:.0e}",
        "realised_utility": f"{checks['realised_utility']:.0e}",
        "controls": "" if of_controls is None else f"{of_controls:.0e}",
        "policy_change": f"{checks['policy_change']:.0e}",
    }
    print(row, flush=True)
    return row


def report(rows: list[dict[str, object]]) -> None:
    write_results(
        "own_models",
        "Declared models",
        "The configs are those of `examples/models/`. `value` and `controls` are the worst "
        "errors at 2,000 states against `tests/custom/references.py`: closed forms, Riccati "
        "equations, and upwind differences for `borrowing`. For `lockdown` they are against "
        "saddle paths, and `countries` has no reference. "
        "Beside each stands the run's own estimate, which knows no reference. "
        "Errors are relative to the answer, or to its standard deviation where that is larger. "
        "Seconds are of one thread, checks included.",
        pd.DataFrame(rows).sort_values(["config", "baseline"]),
    )


if __name__ == "__main__":
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        report(list(pool.map(measure, RUNS)))
