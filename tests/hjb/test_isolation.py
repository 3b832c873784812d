"""Answers within a caller's own torch program."""

import random
import threading
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import torch

import epiecon
from epiecon.api.custom import classical
from epiecon.custom import Control, Model, State
from epiecon.numerics.isolation import isolated

START = {"k": 280, "s": 0.99, "i": 0.01}
QUICK = {"training.max_steps": 1, "training.min_points": 32, "training.max_points": 32}


class Drawn(Model):
    """Its return depends on every global generator, and on the default dtype."""

    discount = 0.05

    def __init__(self, **parameters):
        super().__init__(**parameters)
        drawn = torch.rand(()).item() + np.random.rand() + random.random()  # noqa: NPY002
        self._rate = 0.06 + drawn / 100

    def states(self):
        return {"w": State(1, 10, min=0)}

    def controls(self):
        return {"c": Control(min=0)}

    def payoff(self, x, u):
        return -1 / u.c

    def drift(self, x, u):
        return {"w": torch.tensor(self._rate) * x.w - u.c}

    def diffusion(self, x, u):
        return {"w": 0.05 * x.w}

    def best_controls(self, x, dv, ddv):
        return {"c": dv.w**-0.5}


def state():
    modes = torch.is_grad_enabled(), torch.is_inference_mode_enabled()
    defaults = torch.is_autocast_enabled("cpu"), torch.get_default_dtype()
    _, key, position, *_ = np.random.get_state()  # noqa: NPY002
    generators = torch.get_rng_state().tolist(), key.tolist(), position, random.getstate()
    return modes, defaults, generators


@contextmanager
def foreign(mode=torch.inference_mode, dtype=torch.bfloat16):
    """Every setting unlike the usual one. The block must leave them so."""
    torch.rand(1), np.random.rand(), random.random()  # noqa: NPY002
    torch.set_default_dtype(dtype)
    try:
        with mode(), torch.autocast("cpu"):
            before = state()
            yield before
            assert state() == before
    finally:
        torch.set_default_dtype(torch.float32)


def curves(result):
    figure = result.figures["policies"]()
    return [np.asarray(line.get_ydata()).tolist() for axis in figure.axes for line in axis.lines]


@pytest.mark.parametrize(
    ("mode", "dtype"), [(torch.inference_mode, torch.bfloat16), (torch.no_grad, torch.float64)]
)
def test_a_shipped_checkpoint_answers_alike(mode, dtype):
    usual = epiecon.load("sirs").predict(START)
    with foreign(mode, dtype) as before:
        solution = epiecon.load("sirs")
        found = solution.predict(START)
        chunks = solution.predict_in_chunks(START)
        assert next(chunks).equals(usual) and state() == before
        with pytest.raises(epiecon.InputError):
            solution.predict(START | {"i": 0.5})
    assert [found.c[0], found.h[0]] == pytest.approx([17.228, 0.405], abs=1e-3)
    assert found.equals(usual) and solution.predict(START).equals(usual)


@pytest.mark.parametrize(
    "run",
    [
        lambda: epiecon.solve(Drawn),
        pytest.param(lambda: epiecon.train(Drawn, QUICK), marks=pytest.mark.slow),
    ],
    ids=["solve", "train"],
)
def test_a_declared_model_answers_alike(run, tmp_path):
    def answers():
        result = run()
        result.solution.save(tmp_path / "own.ckpt")
        solution = epiecon.load(tmp_path / "own.ckpt", Drawn)
        again = solution.check()
        tables = pd.concat([solution.predict({"w": 2}).value, solution.simulate({"w": 2}, 1).c])
        assert result.verified and curves(result)
        return tables.tolist(), result.checks, again.checks, curves(result), curves(again)

    usual = answers()
    with foreign():
        assert answers() == usual


@pytest.mark.slow
def test_a_shipped_model_trains_and_simulates_alike():
    few = {"check_paths": 2, "network.start_width": 6, "model.discount_rate": 0.3}

    def answers():
        result = epiecon.train("sirs", QUICK | few)
        path = epiecon.load("sirs").simulate(START, 0.5)
        return str(result.checks), curves(result), path.to_numpy().tolist()

    with foreign():
        found = answers()
    assert found == answers()


def test_a_checkpoint_made_with_float32_constants_still_opens(tmp_path):
    with isolated():
        older = classical.solve(classical.Config(class_name="Drawn"), Drawn).solution
    older.save(tmp_path / "older.ckpt")
    found = epiecon.load(tmp_path / "older.ckpt", Drawn).predict({"w": 2})
    assert found.equals(older.predict({"w": 2}))


def test_calls_that_overlap_in_threads_restore_the_callers_state():
    entered, may_leave, before = threading.Event(), threading.Event(), state()

    def second():
        with isolated(double=True):
            entered.set()
            may_leave.wait(60)

    thread = threading.Thread(target=second)
    with isolated(double=True):
        thread.start()
        entered.wait(60)
    meanwhile = torch.get_default_dtype()
    may_leave.set()
    thread.join()
    assert meanwhile == torch.float64 and state() == before
