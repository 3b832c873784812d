"""Jobs that take turns, so that one call of a dear function serves them all.

A call of a model on tensors costs about as much for a thousand rows as for one.
"""

from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from greenlet import getcurrent, greenlet

from epiecon.numerics.arrays import Floats

Outcome = TypeVar("Outcome")
ByColumn = Callable[..., Sequence[Floats]]
"""From arrays to arrays, whose last axis has points that do not affect one another."""


class _Job(greenlet):
    pass


def in_lockstep(jobs: Sequence[Callable[[], Outcome]]) -> list[Outcome]:
    """What each job returns. The first exception ends them all."""
    running = [_Job(job) for job in jobs]
    try:
        for job in running:
            job.gr_context = copy_context()
        said = {job: job.switch() for job in running}
        while waiting := [job for job in running if not job.dead]:
            function = said[waiting[0]][0]
            served = [job for job in waiting if said[job][0] == function]
            asked = [said[job][1] for job in served]
            found = function(*(np.concatenate(parts, -1) for parts in zip(*asked, strict=True)))
            ends = np.cumsum([arrays[0].shape[-1] for arrays in asked])[:-1]
            shares = zip(*(np.split(array, ends, -1) for array in found), strict=True)
            said |= {job: job.switch(own) for job, own in zip(served, shares, strict=True)}
        return [said[job] for job in running]
    finally:
        for job in filter(None, running):
            job.throw()


def shared_call(function: ByColumn, *arrays: Floats) -> Sequence[Floats]:
    """Within a job, it waits for the others. So no compiled solver's callback may use it."""
    job: Any = getcurrent()
    return job.parent.switch(function, arrays) if isinstance(job, _Job) else function(*arrays)


def job_memory(owner: object) -> dict[Any, Any]:
    """What `owner` keeps between the calls of the present job."""
    return vars(getcurrent()).setdefault("memory", WeakKeyDictionary()).setdefault(owner, {})
