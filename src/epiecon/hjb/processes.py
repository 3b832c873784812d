"""The processes that share a training run: one, or as many as `torchrun` started."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import torch.distributed
from torch import Tensor

T = TypeVar("T")


@dataclass(frozen=True)
class Processes:
    rank: int = 0
    count: int = 1
    per_node: int = 1

    def total(self, tensor: Tensor) -> Tensor:
        """Add a tensor up over the processes, in place."""
        if self.count > 1:
            torch.distributed.all_reduce(tensor)
        return tensor

    def from_first(self, work: Callable[[], T]) -> T:
        """Do the work in the first process alone, and give every process its result."""
        box: list[Any] = [work() if self.rank == 0 else None]
        if self.count > 1:
            torch.distributed.broadcast_object_list(box)
        return box[0]


@contextmanager
def launched(device: str) -> Iterator[Processes]:
    """Join the other processes, if there are any."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or "LOCAL_WORLD_SIZE" not in os.environ:
        yield Processes()
        return
    if device == "cuda":
        torch.cuda.set_device(int(os.environ["LOCAL_RANK"]))
    torch.distributed.init_process_group("nccl" if device == "cuda" else "gloo")
    try:
        yield Processes(*(int(os.environ[n]) for n in ("RANK", "WORLD_SIZE", "LOCAL_WORLD_SIZE")))
    finally:
        torch.distributed.destroy_process_group()
