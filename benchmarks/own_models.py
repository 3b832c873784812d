"""Declared models against solutions found by other means: errors and time."""

import json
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
CASES = json.loads((ROOT / "tests" / "declared" / "answers.json").read_text())
ROUGH = {"baseline": "rough"}
RUNS = [
    ("countries", {}),
    *((name, {}) for name in ("merton", "stochastic_ak", "ramsey", "inventory", "sectors")),
    *((name, ROUGH) for name in ("ramsey", "stochastic_ak", "sectors")),
    *((name, {}) for name in ("borrowing", "lockdown")),
]


def trained(source: str | Path, changes: dict) -> tuple[epiecon.Result, dict[str, object]]:
    from epiecon.hjb import training  # noqa: F401  (its import is no part of the time)

    torch.set_num_threads(1)
    started = time.process_time()
    result = epiecon.train(source, changes)
    method = result.title.split()[-1].replace("function", "network")
    row = {"states": len(result.solution.domain), "status": result.status, "answers": method}
    return result, row | {"seconds": time.process_time() - started}


def with_errors(row: dict[str, object], result: epiecon.Result, true: dict) -> dict[str, object]:
    for kind, reported in result.results["errors"].items():
        row[kind] = f"{true[kind]:.0e}" if kind in true else ""
        row[f"{kind}, reported"] = f"{reported:.0e}"
    print(row, flush=True)
    return row


def example(run: tuple[str, dict[str, str]]) -> dict[str, object]:
    name, changes = run
    references = runpy.run_path(str(ROOT / "tests" / "custom" / "references.py"))
    result, row = trained(ROOT / "examples" / "models" / f"{name}.yaml", changes)
    found = references["errors"](result.solution, references[name]) if name in references else ()
    row = {"config": name, "baseline": result.solution.config.baseline} | row
    return with_errors(row, result, dict(zip(("value", "controls"), found, strict=False)))


def published(name: str) -> dict[str, object]:
    case = CASES[name]
    changes = {f"model.{key}": value for key, value in case["set"].items()}
    changes |= {f"tolerance.{kind}": limit / 3 for kind, limit in case["limits"].items()}
    result, row = trained(f"{ROOT}/{case['model']}", changes)
    references = runpy.run_path(str(ROOT / "tests" / "custom" / "references.py"))
    rows = pd.DataFrame(case["rows"], columns=case["columns"])
    return with_errors(
        {"model": name} | row, result, references["errors_at"](result.solution, rows)
    )


def report(papers: list[dict[str, object]], examples: list[dict[str, object]]) -> None:
    write_results(
        "own_models",
        "Declared models",
        "`value` and `controls` are the worst errors against a solution by other means. Beside "
        "each stands the run's own estimate, which knows no reference. Errors are relative to the "
        "answer, or to its standard deviation where that is larger. `answers` says whether the "
        "network, optimal paths or a grid gave them. Seconds are of one thread, checks included.",
        "## Published models",
        "The references, at 6 to 12 states each, and their methods are in "
        "`tests/declared/answers.json`. Some are no more accurate than the runs. Each run asks for "
        "a third of the limits given there.",
        pd.DataFrame(papers),
        "## Other examples",
        "The configs are those of `examples/models/`, and the references those of "
        "`tests/declared/references.py`, at 2,000 states: closed forms, Riccati equations, and "
        "upwind differences for `borrowing`. `lockdown` and `countries` have none.",
        pd.DataFrame(examples).sort_values(["config", "baseline"]),
    )


if __name__ == "__main__":
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        others, papers = pool.map(example, RUNS), pool.map(published, CASES)
        report(list(papers), list(others))
