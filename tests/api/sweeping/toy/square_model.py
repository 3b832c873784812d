"""A model that keeps a record of its runs, and misbehaves on request."""

import os
import time
from pathlib import Path

from pydantic import Field

from epiecon import Check, ConvergenceError, Result
from epiecon.runs.config import DataPath, RunConfig


class Config(RunConfig):
    record: str
    x: float = Field(1, ge=0)
    mode: str = "plain"
    shift: DataPath | None = None


def solve(config):
    record = Path(config.record)
    print("Noise on standard output", flush=True)
    (record / f"{config.x:g} {config.mode} {os.getpid()} {os.getppid()} {time.time_ns()}").touch()
    if config.mode == "diverge":
        raise ConvergenceError("It diverged.")
    if config.mode == "bug":
        raise KeyError("oops")
    if config.mode == "crash":
        raise SystemExit(7)
    deadline = time.monotonic() + 600
    while (record / f"hold-{config.x:g}").exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    shift = float(config.shift.read_text()) if config.shift else 0
    error = 1 if config.mode == "wrong" else 0
    return Result("Square", [Check("error", error, 0.5)], {"y": {"value": config.x**2 + shift}})
