"""The lock that allows one driver per study. The system releases it however its holder ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from data.errors import InputError

NAME = ".lock"


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(f"Cannot use {folder}: {error.strerror}. Choose another --out.") from error
    lock = FileLock(folder / NAME)
    try:
        lock.acquire(timeout=1)  # `status` holds it for an instant
    except Timeout as error:
        raise InputError(
            f"Another run is writing {folder}. Let it end, watch it with `eeg-sweep status`, "
            "or choose another --out."
        ) from error
    try:
        yield
    finally:
        lock.release()


def is_running(folder: Path) -> bool:
    try:
        with FileLock(folder / NAME, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:  # a folder that is read-only has no writer
        return False
