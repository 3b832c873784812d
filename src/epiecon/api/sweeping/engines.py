"""Where tasks run. Each engine yields outcomes as they come, under the keys of their tasks."""

import os
import queue
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed

from epiecon.api.sweeping.grid import Task
from epiecon.api.sweeping.inputs import build
from epiecon.api.sweeping.worker import Outcome, Worker, run_alone
from epiecon.runs.errors import InputError, import_extra

Outcomes = Generator[tuple[str, Outcome], None, None]


def run_locally(tasks: Mapping[str, Task], count: int | None) -> Outcomes:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = min(count or cores or 1, len(tasks))
    workers = [Worker(threads=max((cores or 1) // count, 1)) for _ in range(count)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(task: Task) -> Outcome:
        worker = idle.get()
        try:
            return worker.run(task)
        finally:
            idle.put(worker)

    with ThreadPoolExecutor(count) as pool:
        try:
            keys = {pool.submit(run, task): key for key, task in tasks.items()}
            for future in as_completed(keys):
                yield keys.pop(future), future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in workers:
                worker.close()


def run_on_cluster(tasks: Mapping[str, Task], address: str) -> Outcomes:
    """The scheduler gives the tasks of a lost worker to the others."""
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at '{address}': {error}") from None
    with client:
        futures = client.map(run_alone, list(tasks.values()), wanted_build=build(), pure=False)
        keys, finished = (
            dict(zip(futures, tasks, strict=True)),
            distributed.as_completed(futures, loop=client.loop),
        )
        del futures  # The cluster keeps a result for as long as its future lives.
        for future in finished:
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(problem=f"The cluster failed to run it: {error!r}")
            yield keys.pop(future), outcome
