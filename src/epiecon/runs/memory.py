"""Refusing at once a job that would not fit in memory."""

import os
from pathlib import Path

from epiecon.runs.errors import InputError

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def require_memory(needed_bytes: float, job: str, advice: str) -> None:
    limit = machine_memory()
    if needed_bytes > limit:
        raise InputError(
            f"{job} needs about {needed_bytes / 1e9:,.1f} GB of memory, "
            f"and this machine has {limit / 1e9:,.1f} GB. {advice}"
        )


def machine_memory() -> float:
    """Bytes of memory; infinite where the platform does not tell."""
    try:
        physical = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError):
        return float("inf")
    try:
        return min(physical, float(_CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):
        return physical
