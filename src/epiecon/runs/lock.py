"""One writer to a folder. The system holds the lock, so it ends with its process."""

import errno
import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from epiecon.runs.errors import InputError

LOCK = ".epiecon.lock"
_HELD = (errno.EAGAIN, errno.EACCES)
_ATTEMPTS = 5

_reserved: set[Path] = set()


class FolderTaken(InputError):
    """Another run has the folder."""


@contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[None]:
    """Create the folder if need be, and remove it again if it stays empty."""
    if (key := Path(os.path.realpath(folder))) in _reserved:
        _reserved.remove(key)
        try:
            yield
        finally:
            _reserved.add(key)
        return
    created = list(takewhile(lambda path: not path.exists(), [folder, *folder.parents]))
    file = folder.absolute() / LOCK  # A user's model may change the working folder.
    while (descriptor := _acquire(file)) is None:
        if not wait:
            raise FolderTaken(
                f"{folder} already exists, and a run that is still alive is writing to it. "
                "Wait for that run or stop it, or choose another --out."
            )
        time.sleep(0.05)
    try:
        yield
    finally:
        # Removed while held, so that nobody locks a file that is about to go. Windows refuses
        # that, and keeps the file.
        with suppress(OSError):
            file.unlink()
        os.close(descriptor)
        with suppress(OSError):
            for path in created:
                path.rmdir()


@contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """Lock a folder ahead of the run that this process is about to start in it."""
    key = Path(os.path.realpath(folder))
    if key in _reserved:
        raise FolderTaken(f"{folder} is kept for another run.")
    with locked(folder):
        _reserved.add(key)
        try:
            yield
        finally:
            _reserved.discard(key)


def _acquire(file: Path) -> int | None:
    while True:
        descriptor = _open(file)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in _HELD:
                os.close(descriptor)
                return None
            warnings.warn(
                f"Cannot lock {file.parent}: {error.strerror}. Start no other run in it meanwhile.",
                stacklevel=2,
            )
            return descriptor
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), file.stat()):
                return descriptor
        os.close(descriptor)  # Its last holder removed it after it was opened here.


def _open(file: Path) -> int:
    for _ in range(_ATTEMPTS):  # Another run may just be removing the empty folders that it made.
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            return os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            reason = error.strerror
    raise InputError(f"Cannot create or write to the folder {file.parent}: {reason}.")


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
