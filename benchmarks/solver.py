"""What a training step spends its time on, two ranks against one, memory, and `predict`."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import in_fresh_process, timed, write_results

WIDTHS, STEPS = (14, 24, 36, 48), 8
RANK_STEPS = 24
ALGEBRA = ("mm", "addmm", "bmm", "mv", "addmv", "linalg_cholesky_ex", "linalg_solve_triangular")


def trainer_at(width, processes, callback, name="sirs", steps=STEPS + 2):
    from epiecon.api import catalog
    from epiecon.hjb.training import fit
    from epiecon.runs.config_files import read_config

    training = {"max_steps": steps, "round_steps": steps + 1, "penalty_steps": 0}
    raw = read_config(
        name, {"network": {"start_width": width, "polynomial": 0}, "training": training}
    )
    module = catalog.neural(raw.values["kind"])
    return fit(module.build(raw.validated(module.Config)), processes, callbacks=[callback])


def step_profile(width):
    """Whole steps under the Lightning trainer, after one to warm up."""
    import torch
    from lightning.pytorch import Callback
    from torch.utils._python_dispatch import TorchDispatchMode

    from epiecon.hjb.processes import Processes

    class Algebra(TorchDispatchMode):
        seconds = 0.0

        def __torch_dispatch__(self, function, types, arguments=(), options=None):
            started = time.perf_counter()
            result = function(*arguments, **(options or {}))
            if function.overloadpacket.__name__ in ALGEBRA:
                self.seconds += time.perf_counter() - started
            return result

    class Watch(Callback):
        def __init__(self, context):
            self.context = context

        def on_train_batch_end(self, trainer, module, *_):
            if module.progress.step == 1:
                self.context.__enter__()
                self.started = time.perf_counter()
            if module.progress.step == STEPS + 1:
                self.seconds = time.perf_counter() - self.started
                self.context.__exit__(None, None, None)

    # The same steps twice, so that watching the operations does not count as part of a step.
    plain, algebra = Watch(contextlib.nullcontext()), Algebra()
    module = trainer_at(width, Processes(), plain)
    trainer_at(width, Processes(), Watch(algebra))
    return {
        "width": width,
        "weights": module.value.network.size(),
        "points": module.system.points,
        "threads": torch.get_num_threads(),
        "ms a step": 1e3 * plain.seconds / STEPS,
        "in products and factorisation": f"{algebra.seconds / plain.seconds:.0%}",
    }


def print_step_seconds(name, width):
    from lightning.pytorch import Callback

    from epiecon.hjb.processes import joined

    class Clock(Callback):
        def on_train_batch_end(self, *_):
            ticks.append(time.perf_counter())

    ticks = []
    processes = joined("cpu")
    module = trainer_at(int(width), processes, Clock(), name, RANK_STEPS + 1)
    if processes.rank == 0:
        print((ticks[-1] - ticks[0]) / (len(ticks) - 1), module.value.network.size())


def ranks(name, width):
    def measured(*launcher):
        command = [sys.executable, *launcher, __file__, name, str(width)]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
        printed = subprocess.run(command, env=one_thread, capture_output=True, check=True).stdout
        return map(float, printed.split())

    local = ("--master-addr=127.0.0.1", "--nproc-per-node=2")
    (one, weights), (two, _) = measured(), measured("-m", "torch.distributed.run", *local)
    return {
        "config": name,
        "width": width,
        "weights": int(weights),
        "ms, one rank": 1e3 * one,
        "ms, two ranks": 1e3 * two,
        "speed-up": one / two,
    }


def command_seconds(*arguments):
    from epiecon.cli.main import main

    def run():
        with contextlib.suppress(SystemExit):
            main(list(arguments))

    with (
        Path(os.devnull).open("w") as nowhere,
        contextlib.redirect_stdout(nowhere),
        contextlib.redirect_stderr(nowhere),
    ):
        return timed(run).seconds


def commands(folder):
    widest = ["--set", "network.start_width=48", "--set", "training.max_steps=3"]
    widest += ["--set", "network.polynomial=0"]
    jobs = {
        "train sirs": ["train", "sirs", "--out", f"{folder}/run"],
        "train sirs, 3 steps at the widest network": [
            "train",
            "sirs",
            *widest,
            "--out",
            f"{folder}/wide",
        ],
    }
    for rows in (1, 250_000, 1_000_000, 4_000_000):
        states = np.random.default_rng(0).uniform([260, 0.2, 0.001], [380, 0.7, 0.3], (rows, 3))
        np.savetxt(f"{folder}/{rows}.csv", states, "%.8g", ",", header="k,s,i", comments="")
        jobs[f"predict, rows: {rows:,}"] = ["predict", "sirs", f"{folder}/{rows}.csv"]
    return [(name, *in_fresh_process(command_seconds, *words)) for name, words in jobs.items()]


def main():
    with tempfile.TemporaryDirectory() as folder:
        whole = pd.DataFrame(commands(folder), columns=["command", "seconds", "peak GB"])
    write_results(
        "solver",
        "The neural solver's steps, ranks and memory",
        "Whole commands, with imports, checks and files:",
        whole,
        "One Levenberg-Marquardt step of the plain network for `sirs`. It starts at width 14, "
        "and grows to 48 on harder models.",
        pd.DataFrame(map(step_profile, WIDTHS)),
        f"The mean of {RANK_STEPS} steps with one thread a rank, under gloo on loopback. `regions` "
        "takes most of its time at width 28.",
        pd.DataFrame([*(ranks("sirs", width) for width in WIDTHS), ranks("regions", 28)]),
    )


if __name__ == "__main__":
    print_step_seconds(*sys.argv[1:]) if sys.argv[1:] else main()
