"""Time to an accurate SIRS policy: Levenberg-Marquardt against DeepXDE, Adam and the thesis.

Needs `pip install deepxde`. Takes about six minutes.
"""

import os
import time
from contextlib import contextmanager, redirect_stdout

import numpy as np
import pandas as pd
import torch
from harness import RESULTS, write_results
from lightning.pytorch import Callback

from epiecon.hjb.problem import Jet
from epiecon.hjb.processes import Processes
from epiecon.hjb.training import fit
from epiecon.planner.neural import Config, build
from epiecon.runs.checks import Check
from epiecon.runs.config_files import read_config
from epiecon.runs.plotting import panels, png
from epiecon.verify.examination import answers

TARGET, STATES, SEEDS = 3e-3, 32, range(5)
PEER_SEEDS, PEER_SECONDS, ADAM_SECONDS = range(3), 80, 25


def subject_of(name="sirs", **overrides):
    return build(read_config(name, overrides).validated(Config))


class Race:
    """Errors against time. The clock stops while the error is measured."""

    def __init__(self, reference, limit, target=TARGET):
        self.reference, self.limit, self.target = reference, limit, target
        self.rows, self.origin = [], time.perf_counter()

    @contextmanager
    def paused(self):
        started = time.perf_counter()
        yield
        self.origin += time.perf_counter() - started

    def record(self, spending):
        """Returns whether the race is over."""
        seconds = time.perf_counter() - self.origin
        with self.paused():
            error = np.abs(spending(self.reference.x) / self.reference.exact[:, 2] - 1).max()
            self.rows.append((seconds, error))
        return error <= self.target or seconds >= self.limit

    def seconds(self):
        return next((seconds for seconds, error in self.rows if error <= TARGET), np.inf)


def ours(race, every, name="sirs", **overrides):
    class Judge(Callback):
        def on_train_batch_end(self, trainer, module, *_):
            if module.progress.step % every == 0:
                self.over = race.record(lambda x: answers(module.value, x)[:, 2].numpy())
                trainer.should_stop = self.over

        def on_train_epoch_end(self, trainer, module):
            trainer.should_stop = getattr(self, "over", False)

    subject = subject_of(name, **overrides)
    # The race has its own judge, and the peer monitors nothing either.
    subject.monitor = lambda value: [Check("none", 1, 1e-9)]
    fit(subject, Processes(), callbacks=[Judge()])
    return race


def deepxde(race, seed, width=24, points=2000, adam_steps=1000):
    """The same features, baseline, scales, residual, anchor and sampler, in float64."""
    import deepxde as dde

    dde.config.set_default_float("float64")
    dde.config.set_random_seed(seed)
    subject = subject_of(seed=seed)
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


def reference_states():
    subject = subject_of(domain={"k": [0.8, 1.2], "min_s": 0.2})
    reference = subject.checked.reference(subject.equations.draw(STATES, np.random.default_rng(0)))
    reference.precision = 1e-6
    assert np.isfinite(reference.exact).all()
    return reference


def draw(races):
    figure, (axis,) = panels("Worst relative error of health spending", size=(7.5, 4.4))
    for number, (name, runs) in enumerate(races.items()):
        for race in runs:
            (line,) = axis.loglog(*np.array(race.rows).T, color=f"C{number}", linewidth=1)
        line.set_label(name)
    axis.axhline(TARGET, color="grey", linestyle=":")
    axis.set(xlabel="seconds", ylabel=f"error against {STATES} saddle paths")
    axis.legend(frameon=False, fontsize="small", loc="lower left")
    (RESULTS / "planner.png").write_bytes(png(figure))


def main():
    os.environ["DDE_BACKEND"] = "pytorch"
    reference = reference_states()
    adam = {"training": {"optimizer": "adam", "penalty_steps": 0}, "network.width": 24}
    ours(Race(reference, 0), 1)  # imports and first calls are not timed, for either side
    races = {
        "epiecon": [ours(Race(reference, 20, TARGET / 30), 1, seed=seed) for seed in SEEDS],
        "Adam, same scaling": [ours(Race(reference, ADAM_SECONDS), 100, **adam)],
        "The thesis's recipe": [ours(Race(reference, ADAM_SECONDS), 100, "sirs-thesis")],
    }
    with redirect_stdout(None):
        deepxde(Race(reference, 0), 0)
        peers = [deepxde(Race(reference, PEER_SECONDS), seed) for seed in PEER_SEEDS]
    races["DeepXDE, Adam then L-BFGS"] = peers
    draw(races)
    rows = [
        {
            "method": name,
            f"seconds to {TARGET:g}, by seed": ", ".join(
                f"{r.seconds():.2f}" if r.seconds() < np.inf else f"over {r.limit}" for r in runs
            ),
            "median": np.median([min(r.seconds(), r.limit) for r in runs]),
            "lowest error": min(error for r in runs for _, error in r.rows),
        }
        for name, runs in races.items()
    ]
    write_results(
        "planner",
        "Time to an accurate SIRS policy",
        f"The error is the worst relative one of h at {STATES} states with k within 0.8 to 1.2 of "
        "its steady state, s from 0.2 and i from 0.001 to 0.3. Every method has "
        f"{torch.get_num_threads()} threads. Times include set-up and sampling, and leave out "
        "imports and the measuring of errors. DeepXDE has the same inputs, baseline, scaling and "
        "sampler. A run that never gets there counts at its time limit.",
        pd.DataFrame(rows),
        f"**DeepXDE takes at least {rows[-1]['median'] / rows[0]['median']:.0f} times as long.**",
        "![Error against time](planner.png)",
    )


if __name__ == "__main__":
    main()
