"""The program of a worker process: a line of JSON asks for a run, and a line answers."""

import json
import os
import queue
import shutil
import signal
import threading
from typing import IO

from epiecon.api.solving import solve
from epiecon.api.sweeping.inputs import differing_input
from epiecon.api.training import train
from epiecon.runs.audience import called_by
from epiecon.runs.errors import ConvergenceError, InputError


@called_by("worker")
def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The sweep ends its workers itself.
    # The pipes become private, so that what a model prints or reads cannot disturb them.
    requests, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    waiting: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, waiting), daemon=True).start()
    while True:
        print(json.dumps(_problem_of_run(waiting.get())), file=replies)


def _listen(requests: IO[str], waiting: "queue.SimpleQueue[str]") -> None:
    line = ""
    for line in requests:
        waiting.put(line)
    if line.endswith("\n"):  # A sweep that was killed cannot remove the run's temporary folder.
        shutil.rmtree(json.loads(line)[-1], ignore_errors=True)
    os._exit(0)  # The sweep is gone, so nobody would collect the run under way.


def _problem_of_run(request: str) -> str:
    config, is_neural, inputs, folder = json.loads(request)
    try:
        if problem := differing_input(inputs):
            return problem
        (train if is_neural else solve)(config, out=folder)
        return differing_input(inputs)  # A file may have been edited meanwhile.
    except (InputError, ConvergenceError) as error:
        return str(error) or repr(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


if __name__ == "__main__":
    main()
