"""Jobs that share their calls get what they would alone."""

from functools import partial

import numpy as np
import pytest

from epiecon.numerics.lockstep import in_lockstep, job_memory, shared_call


def halved(x):
    return x / 2, x.sum(0)


def shifted(x):
    return (x + 1,)


def wander(seed):
    rng = np.random.default_rng(seed)
    x, totals = rng.random((2, rng.integers(1, 5))), []
    for choice in rng.integers(2, size=rng.integers(6)):
        x, *total = shared_call((halved, shifted)[choice], x)
        totals += total
    return np.vstack([x, *totals])


def test_jobs_of_any_length_and_size_get_their_own_answers():
    jobs = [partial(wander, seed) for seed in range(30)]
    for together, job in zip(in_lockstep(jobs), jobs, strict=True):
        np.testing.assert_array_equal(together, job())


def test_one_call_serves_all_and_each_has_its_own_memory():
    sizes = []

    def counted(x):
        sizes.append(len(x))
        return (x,)

    def job(number):
        job_memory(counted)["number"] = number
        shared_call(counted, np.zeros(number))
        return job_memory(counted)["number"]

    assert in_lockstep([partial(job, number) for number in (1, 2, 3)]) == [1, 2, 3]
    assert sizes == [6] and not job_memory(counted)


@pytest.mark.parametrize("in_the_call", [True, False])
def test_an_error_reaches_the_caller_and_ends_the_other_jobs(in_the_call):
    ended = []

    def waiting():
        try:
            while True:
                shared_call(shifted, np.zeros(1))
        finally:
            ended.append(True)

    def failing():
        shared_call(shifted, np.zeros(1))
        raise KeyboardInterrupt

    def interrupted(_):
        raise KeyboardInterrupt

    first = partial(shared_call, interrupted, np.zeros(1)) if in_the_call else failing
    with pytest.raises(KeyboardInterrupt):
        in_lockstep([first, waiting])
    assert ended
