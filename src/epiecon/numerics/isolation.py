"""Keeping a caller's torch modes and random state apart from ours. Torch is loaded on first use."""

import random
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TypeVar

import numpy as np

T = TypeVar("T")

# The dtype and the generators belong to the process, so of calls that overlap in several threads
# the first saves them and the last puts them back.
_lock, _callers_state = threading.Lock(), ExitStack()
_doubles: list[bool] = []


@contextmanager
def isolated(double: bool = False) -> Iterator[None]:
    """Run with gradients, without autocast and from fixed seeds, and then restore everything.

    `double` makes float64 the default dtype, for equations that a user wrote, and blocks within
    this one inherit it. A generator must not yield in the block, or its caller would run in it.
    """
    import torch

    with ExitStack() as stack:
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.enable_grad())
        for device in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
            stack.enter_context(torch.autocast(device, enabled=False))
        if torch.get_default_device().type != "cpu":  # The context slows every operation.
            stack.enter_context(torch.device("cpu"))
        stack.enter_context(_process_state(double))
        yield


def in_doubles() -> bool:
    """Within a block, the `double` that would set it up again."""
    return any(_doubles)


def isolated_calls(calls: Mapping[str, Callable[[], T]]) -> dict[str, Callable[[], T]]:
    """For work that is done on demand, as figures are drawn, after this block has ended."""
    return {name: partial(_call, call, in_doubles()) for name, call in calls.items()}


def _call(call: Callable[[], T], double: bool) -> T:
    with isolated(double):
        return call()


@contextmanager
def _process_state(double: bool) -> Iterator[None]:
    import torch

    with _lock:
        if not _doubles:
            _callers_state.callback(torch.set_default_dtype, torch.get_default_dtype())
            _callers_state.callback(torch.set_rng_state, torch.get_rng_state())
            _callers_state.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
            _callers_state.callback(random.setstate, random.getstate())
        _doubles.append(double)
        torch.set_default_dtype(torch.float64 if any(_doubles) else torch.float32)
        torch.default_generator.manual_seed(0)
        np.random.seed(0)  # noqa: NPY002
        random.seed(0)
    try:
        yield
    finally:
        with _lock:
            _doubles.remove(double)
            torch.set_default_dtype(torch.float64 if any(_doubles) else torch.float32)
            if not _doubles:
                _callers_state.close()
