"""Writing a file so that a reader never sees half of it."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` if the block ends without an error."""
    if path.exists() and not path.is_file():
        yield path  # A pipe or a device is written to, never replaced.
        return
    target = path.resolve()
    temporary = temporary_name(target)
    try:
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        temporary.replace(target)
    except OSError as error:
        if error.filename in (None, str(temporary)) and error.errno:
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        temporary.unlink(missing_ok=True)


def user_path(path: str | Path) -> Path:
    """With ~ as the home folder. Unlike `Path.expanduser`, it lets a name such as ~old.csv pass."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def temporary_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")


def is_temporary(path: Path) -> bool:
    return re.fullmatch(r"\..+\.[0-9a-f]{8}\.tmp", path.name) is not None


def remove_temporaries(folder: Path) -> None:
    """Those that a killed writer left. Only the holder of the lock knows that none is in use."""
    for path in filter(is_temporary, list(folder.glob(".*"))):
        with suppress(OSError):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()


def write_bytes(path: Path, data: bytes) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8"))
