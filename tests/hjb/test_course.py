"""How a run is steered and judged: setbacks, failed final checks, the clock and the diagnosis."""

import math
import time

import pytest
import torch

from epiecon.hjb.diagnosis import diagnose
from epiecon.hjb.processes import Processes
from epiecon.hjb.training import fit, fit_and_verify
from epiecon.hjb.watching import Watchers
from epiecon.runs.checks import Check
from epiecon.runs.result import Result


@pytest.mark.parametrize(
    ("scores", "word", "advice"),
    [
        ([90, 30], "cut short", "--resume"),
        ([640, 320, 160, 80, 40], "still improving", "about 7 more"),
        ([90, 30, 29, 33, 28], "stalled", "network.width"),
        ([90, 30, 500, 1e4, math.inf], "diverging", "will not help"),
    ],
)
def test_the_course_of_the_errors_is_named(scores, word, advice):
    found = diagnose(scores, "training.max_seconds")
    assert found[0] == word and advice in found[1]


@pytest.mark.parametrize("undoes", [False, True])
def test_a_round_that_makes_things_worse_is_undone(undoes, toy):
    subject, seen = toy(max_steps=8, round_steps=4), []

    def monitor(value):
        seen.append(value.network.flat())
        return [Check("value", 1e3 ** len(seen), 1)]

    subject.monitor, subject.undoes = monitor, undoes
    kept = fit(subject, Processes()).value.network.flat()
    assert torch.equal(kept, seen[0 if undoes else 1])


def test_training_goes_on_when_the_final_checks_fail(toy):
    """The monitor is content far sooner than the verdict is."""
    subject, verdicts = toy(1e-2, max_steps=400, round_steps=2), []

    def verify(value):
        verdicts.append(subject.monitor(value)[0].value)
        return Result("Toy", [Check("value", verdicts[-1], verdicts[0] / 3)], {})

    subject.verify = verify
    assert fit_and_verify(subject, Processes(), None, None, Watchers()).verified
    assert len(verdicts) > 1


def test_training_goes_on_when_the_method_that_took_over_falls_short(toy):
    subject, tried = toy(1e-5, max_steps=400), []

    def settle(value, ending):
        tried.append(ending.reached)
        return subject.verify(value)

    subject.settle, subject.hands_over = settle, lambda scores, _: bool(scores and not tried)
    assert fit_and_verify(subject, Processes(), None, None, Watchers()).verified
    assert tried == [False, True]


def test_the_clock_counts_the_preparation(toy):
    subject = toy(max_seconds=0.05)
    subject.prepare = lambda _: time.sleep(0.05)
    module = fit(subject, Processes())
    assert module.stop_reason() == "training.max_seconds" and module.progress.step <= 1
