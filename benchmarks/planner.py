"""Error against time for the planner: epiecon, Chebyshev least squares and DeepXDE.

Needs `pip install deepxde`. Takes about ten minutes.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, redirect_stdout, suppress

import numpy as np
import pandas as pd
import torch
from harness import RESULTS, timed, write_results
from lightning.pytorch import Callback
from planner_chebyshev import SCHEDULES, Chebyshev

from epiecon.hjb.problem import Jet
from epiecon.hjb.processes import Processes
from epiecon.hjb.training import fit, threads
from epiecon.planner.neural import Config, build
from epiecon.runs.checks import Check
from epiecon.runs.config_files import read_config
from epiecon.runs.plotting import panels, png
from epiecon.verify.examination import answers

CASES = {
    "Default": ("sirs", {}),
    "Waning 0.35": ("sirs", {"model.waning_rate": 0.35}),
    "SIR": ("sir", {}),
    "h at its corner": ("sirs", {"model.contact_shift": 0.1, "model.contact_scale": 20}),
}
TARGETS, STATES, SEEDS = (1e-4, 1e-6), 48, range(5)
OUR_SECONDS, PEER_SECONDS = 40, 30


def subject_of(case, **overrides):
    name, keys = CASES[case]
    return build(read_config(name, keys | {"finish": "never"} | overrides).validated(Config))


class Race:
    """Errors against time. The clock stops while the error is measured."""

    def __init__(self, reference, limit):
        self.reference, self.limit, self.rows = reference, limit, []

    def start(self):
        self.origin = time.perf_counter()

    @contextmanager
    def paused(self):
        started = time.perf_counter()
        yield
        self.origin += time.perf_counter() - started

    def record(self, spending):
        """Returns whether the race is over."""
        seconds = time.perf_counter() - self.origin
        with self.paused():
            error = np.abs(spending(self.reference.x) - self.reference.exact[:, 2]).max()
            self.rows.append((seconds, np.nan_to_num(error, nan=np.inf)))
        return error <= min(TARGETS) / 10 or seconds >= self.limit

    def seconds(self, target):
        return next((seconds for seconds, error in self.rows if error <= target), np.inf)

    def lowest(self):
        return min((error for _, error in self.rows), default=np.inf)


def ours(race, case, **overrides):
    class Judge(Callback):
        def on_train_batch_end(self, trainer, module, *_):
            self.over = race.record(lambda x: answers(module.value, x)[:, 2].numpy())
            trainer.should_stop = self.over

        def on_train_epoch_end(self, trainer, module):
            trainer.should_stop = self.over

    subject = subject_of(case, **overrides, **{"training.margin": 1e-9})
    # The race has its own judge, and the peers monitor nothing either.
    subject.monitor = lambda value: [Check("h", race.rows[-1][1], subject.config.tolerance.h)]
    race.start()
    fit(subject, Processes(), callbacks=[Judge()])
    return race


def chebyshev(race, case, seed, schedule):
    peer, rng = Chebyshev(subject_of(case).problem), np.random.default_rng(seed)
    race.start()
    with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
        for degree in schedule:  # One that breaks down keeps what it had reached.
            peer.solve_round(degree, rng)
            race.record(peer.spending)
    return race


def deepxde(race, case, seed=0, width=24, points=2000, adam_steps=1000):
    """The same features, baseline, scales, residual, anchor and sampler, in float64."""
    import deepxde as dde

    dde.config.set_default_float("float64")
    dde.config.set_random_seed(seed)
    subject = subject_of(case, seed=seed)
    race.start()
    problem, value = subject.problem, subject.new_value()
    subject.prepare(value)
    states = problem.sample(points, np.random.default_rng(seed), value).numpy()
    _, anchor = problem.conditions(torch.from_numpy(states), 0, False)

    def jet(x, v):
        return Jet(v[:, 0], torch.autograd.grad(v.sum(), x, create_graph=True)[0], None, v)

    def equations(x, v):
        found = jet(x, v)
        residual = problem.importance(x) * problem.residual(x, found)
        return [
            residual[:, None],
            anchor.weight * anchor.error(anchor.states, found.rows(slice(1)))[:, None],
        ]

    def spending(states):
        with torch.enable_grad():
            x = states.clone().requires_grad_()
            return problem.controls(x, jet(x, net(x)))[:, 1].detach().numpy()

    class Judge(dde.callbacks.Callback):
        def on_epoch_end(self):
            if model.train_state.step % 100 == 0 or model.opt_name == "L-BFGS":
                model.stop_training = race.record(spending)

    net = dde.nn.FNN([len(value.centre), width, width, 1], "tanh", "Glorot normal")
    net.linears[-1].weight.data.zero_()
    net.apply_feature_transform(lambda x: value.inputs(x)[:, 0])
    net.apply_output_transform(lambda x, y: problem.baseline(x) + problem.amplitude(x)[:, None] * y)
    box = dde.geometry.Hypercube(states.min(0), states.max(0))
    model = dde.Model(
        dde.data.PDE(box, equations, [], anchors=np.vstack([anchor.states[:, :3], states])), net
    )
    # L-BFGS has absolute thresholds, at which it would stall on so small a loss.
    weights = [1e12, 1e12]
    model.compile("adam", lr=3e-3, loss_weights=weights, verbose=0)
    model.train(iterations=adam_steps, callbacks=[Judge()], verbose=0)
    dde.optimizers.set_LBFGS_options(maxiter=10**6, ftol=0, gtol=0)
    dde.optimizers.config.LBFGS_options.update(iter_per_step=100, fun_per_step=125)
    model.compile("L-BFGS", loss_weights=weights, verbose=0)
    model.train(callbacks=[Judge()], verbose=0)
    return race


def reference_states(case):
    subject = subject_of(case)
    x = subject.equations.draw(STATES, np.random.default_rng(0), 0.35)
    reference = subject.checked.reference(x)
    reference.precision = 1e-8 if case == "Default" else 1e-7
    assert np.isfinite(reference.exact).all()
    return reference


def races_of(case):
    reference, seeds = reference_states(case), SEEDS if case == "Default" else SEEDS[:1]
    plain = {"network.polynomial": 0}
    with redirect_stdout(None):
        peer = deepxde(Race(reference, PEER_SECONDS), case)
    return {
        "epiecon": [ours(Race(reference, OUR_SECONDS), case, seed=seed) for seed in seeds],
        "Chebyshev": [
            chebyshev(Race(reference, 0), case, seed, schedule)
            for seed in seeds
            for schedule in SCHEDULES
        ],
        "epiecon, plain network": [ours(Race(reference, PEER_SECONDS / 2), case, **plain)],
        "DeepXDE": [peer],
    }


def draw(cases):
    figure, axes = panels("Worst error of health spending", 2, 2, size=(4.6, 3.3))
    for axis, (case, races) in zip(axes, cases.items(), strict=True):
        for number, (name, runs) in enumerate(races.items()):
            seconds, errors = np.array(sorted(row for race in runs for row in race.rows)).T
            lowest = np.minimum.accumulate(errors)
            axis.loglog(seconds, lowest, f"C{number}", drawstyle="steps-post", label=name)
        axis.set(title=case, xlabel="seconds", ylabel="lowest error so far")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    (RESULTS / "planner.png").write_bytes(png(figure))


def smooth_case(races):
    """Chebyshev gets its best schedule for each target, chosen afterwards."""
    rows = []
    for target in TARGETS:
        own = np.median([race.seconds(target) for race in races["epiecon"]])
        times = np.reshape([race.seconds(target) for race in races["Chebyshev"]], (len(SEEDS), -1))
        peer = np.median(times, 0).min()
        rows.append({"error": target, "epiecon": own, "Chebyshev": peer, "ratio": own / peer})
    return pd.DataFrame(rows)


def rough_cases(cases):
    rows = []
    for case, races in list(cases.items())[1:]:
        lowest = {name: min(map(Race.lowest, runs)) for name, runs in races.items()}
        level = min(race.seconds(2 * lowest["Chebyshev"]) for race in races["Chebyshev"])
        passed = races["epiecon"][0].seconds(lowest["Chebyshev"])
        rows.append(
            {"case": case, **lowest, "seconds to level off": level, "seconds to pass it": passed}
        )
    return pd.DataFrame(rows)


def whole_command():
    def run(*words):
        with tempfile.TemporaryDirectory() as folder:
            keys = {"capture_output": True, "check": True, "cwd": folder}
            subprocess.run(
                [sys.executable, *words], **keys, env=os.environ | {"OMP_NUM_THREADS": "1"}
            )

    train = ["-m", "epiecon", "train", "sirs"]
    jobs = {
        "importing the libraries": ["-c", "import torch, lightning, pandas, matplotlib.pyplot"],
        "`train sirs`": train,
        "with `tolerance.h=1e-6`": [*train, "--set", "tolerance.h=1e-6"],
    }
    seconds = [timed(lambda words=words: run(*words), 2).seconds for words in jobs.values()]
    return pd.DataFrame(
        {"job": list(jobs), "seconds": seconds, "ratio": np.divide(seconds, seconds[0])}
    )


def main():
    os.environ["DDE_BACKEND"] = "pytorch"
    with threads(1):
        ours(Race(reference_states("Default"), 1), "Default")  # first calls are not timed
        cases = {case: races_of(case) for case in CASES}
    draw(cases)
    write_results(
        "planner",
        "Time to an accurate planner",
        f"The error is the worst absolute one of h, against saddle paths from {STATES} states of "
        "the domain and its faces. Every method has one thread, and the same equations, baseline "
        "and sampler. Times include sampling, and leave out imports and the measuring of errors.",
        "![Error against time](planner.png)",
        f"Seconds to an error on the default calibration, as medians of {len(SEEDS)} seeds. "
        f"Chebyshev has the best of {len(SCHEDULES)} schedules of degrees for each error.",
        smooth_case(cases["Default"]),
        f"The lowest error where the solution is rough. epiecon has {OUR_SECONDS} s, its plain "
        f"network {PEER_SECONDS // 2} s and DeepXDE {PEER_SECONDS} s. The last columns give when "
        "Chebyshev is within twice its lowest error, and when epiecon goes below that error.",
        rough_cases(cases),
        "The whole command, with its checks, figures and report:",
        whole_command(),
    )


if __name__ == "__main__":
    main()
