"""A process of its own for runs, so that a crash costs one attempt and nothing else."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, NamedTuple

from epiecon.api.sweeping.grid import Task
from epiecon.api.sweeping.inputs import build

MAX_ATTEMPTS = 3
_SECONDS_TO_EXIT = 30
_THREAD_VARIABLES = tuple(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA"))


class Outcome(NamedTuple):
    files: Mapping[str, bytes] = {}
    """The run folder, by relative path. It travels, so machines need share no disk."""
    problem: str = ""
    """Why there is none."""


class Worker:
    """Serves one run after another. It starts when needed, and again if it was lost."""

    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._is_closed = threading.Lock(), False
        self._log: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115

    def run(self, task: Task) -> Outcome:
        for _ in range(MAX_ATTEMPTS):
            with self._lock:
                if self._is_closed:
                    return Outcome(problem="The sweep was stopped.")
                process = self._process = self._process or self._start()
            with tempfile.TemporaryDirectory(prefix="epiecon-") as folder:
                if reply := _ask(process, json.dumps([*task, folder])):
                    problem = json.loads(reply)
                    return Outcome(problem=problem) if problem else Outcome(_files(Path(folder)))
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_SECONDS_TO_EXIT)
                with self._lock:
                    cause = self._end()
        return Outcome(problem=f"Its process was lost {MAX_ATTEMPTS} times, last {cause}")

    def close(self) -> None:
        """Another thread may call this, to end the run under way."""
        with self._lock:
            self._is_closed = True
            self._end()
            self._log.close()

    def _start(self) -> "subprocess.Popen[bytes]":
        # Not multiprocessing, which would run the user's script again in every worker.
        limits = dict.fromkeys(_THREAD_VARIABLES, str(self._threads)) if self._threads else {}
        self._log.seek(0)
        self._log.truncate()
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "epiecon.api.sweeping.serve"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={**limits, **os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        )

    def _end(self) -> str:
        """Clear the process away, and tell how it ended."""
        process, self._process = self._process, None
        if process is None:
            return ""
        with suppress(OSError), process:
            process.kill()
        if process.returncode < 0:
            return f"to signal {-process.returncode}. If memory ran out, use fewer workers."
        self._log.seek(0)
        last_line = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
        return f"with exit status {process.returncode}. {last_line}".rstrip()


def run_alone(task: Task, wanted_build: str) -> Outcome:
    """For a cluster, where nothing may stay behind after a run."""
    if (own := build()) != wanted_build:
        return Outcome(
            problem=f"Its worker has epiecon {own}, and the sweep has {wanted_build}. "
            "Install the same one on every worker, and restart them."
        )
    with closing(Worker()) as worker:
        return worker.run(task)


def _ask(process: "subprocess.Popen[bytes]", request: str) -> bytes:
    """The reply, which is empty if the process is gone."""
    assert process.stdin and process.stdout
    try:
        process.stdin.write(request.encode() + b"\n")
        process.stdin.flush()
        return process.stdout.readline()
    except (OSError, ValueError):
        return b""


def _files(folder: Path) -> dict[str, bytes]:
    files = filter(Path.is_file, folder.rglob("*"))
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}
