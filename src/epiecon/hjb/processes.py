"""The processes that share a training run: one, or as many as `torchrun` started."""

import atexit
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import torch.distributed
from torch import Tensor

from epiecon.runs.errors import ConvergenceError, InputError

T = TypeVar("T")
EVERYWHERE = "Every process of the run has stopped with this error."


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

    def total_each(self, tensors: Sequence[Tensor]) -> None:
        """Add each tensor up in place. They travel as one message."""
        if self.count > 1:
            packed = self.total(torch.cat([tensor.flatten() for tensor in tensors]))
            parts = packed.split([tensor.numel() for tensor in tensors])
            for tensor, part in zip(tensors, parts, strict=True):
                tensor.copy_(part.view_as(tensor))

    def broadcast(self, tensor: Tensor, owner: int) -> Tensor:
        """Give every process the owner's tensor, in place."""
        if self.count > 1:
            torch.distributed.broadcast(tensor, owner)
        return tensor

    def wait_for_all(self) -> None:
        if self.count > 1:
            torch.distributed.barrier()

    @contextmanager
    def known_to_lightning(self) -> Iterator[None]:
        """Lightning logs only on what it takes for rank 0, and guesses that from SLURM_PROCID.

        What it knows of the caller's own job is put back, with the variable that it deletes.
        """
        from lightning.pytorch.utilities import rank_zero_only

        lightning: Any = rank_zero_only
        rank, size = lightning.rank, os.environ.get("WORLD_SIZE")
        lightning.rank = self.rank
        try:
            yield
        finally:
            lightning.rank = rank
            if size is not None:
                os.environ["WORLD_SIZE"] = size

    def from_first(self, work: Callable[[], T]) -> T:
        """Do the work in the first process alone, and give every process its result."""
        with self.failing_together():
            box: list[Any] = [work() if self.rank == 0 else None]
        if self.count > 1:
            torch.distributed.broadcast_object_list(box)
        return box[0]

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """If the block refuses its input in one process, all raise that error, noted EVERYWHERE.

        The others would wait for it in vain, and crash. The block must not itself communicate.
        """
        if self.count == 1:
            yield
            return
        own: Exception | None = None
        try:
            yield
        except (InputError, ConvergenceError) as error:
            own = type(error)(f"In process {self.rank}: {error}" if self.rank else str(error))
        except OSError as error:
            own = error
        errors: list[Any] = [None] * self.count
        torch.distributed.all_gather_object(errors, own)
        for first in filter(None, errors):
            first.add_note(EVERYWHERE)
            raise first


ALONE = Processes()


def launched() -> Processes:
    """This process's place among those that `torchrun` started."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or "LOCAL_WORLD_SIZE" not in os.environ:
        return ALONE
    return Processes(*(int(os.environ[n]) for n in ("RANK", "WORLD_SIZE", "LOCAL_WORLD_SIZE")))


def joined(device: str = "cpu") -> Processes:
    """Connect to the others for good: a second connection would find the first's addresses."""
    processes = launched()
    if processes.count > 1 and device == "cuda":
        torch.cuda.set_device(int(os.environ["LOCAL_RANK"]))
    if processes.count > 1 and not torch.distributed.is_initialized():
        # They meet before the config is read, so as to agree on whether it can be.
        gpus = torch.cuda.is_available() and torch.distributed.is_nccl_available()
        with _threads_that_wait_their_turn():
            torch.distributed.init_process_group("cpu:gloo,cuda:nccl" if gpus else "gloo")
        atexit.register(_leave)
    return processes


def _leave() -> None:
    if torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()


@contextmanager
def _threads_that_wait_their_turn() -> Iterator[None]:
    """Threads that start within this block never interrupt another when they wake.

    Gloo's polling thread spins while a lock is taken. With every core busy it would interrupt the
    lock's holder and spin out its time slice, and a sum would take ten times as long.
    """
    if sys.platform != "linux" or os.sched_getscheduler(0) != os.SCHED_OTHER:
        yield
        return
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    try:
        yield
    finally:
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
