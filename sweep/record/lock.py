"""The lock that allows one driver per study.

On a local disk it is a `flock`, which the system releases however its holder ends. A network file
system may apply that to one machine only, so there the lock is a lease: a file that is created
atomically, as Optuna's locks for NFS are, and that expires when its holder stops renewing it.
"""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, SoftFileLease, Timeout

from data.errors import InputError
from sweep.record import database

NAME, LEASE = ".lock", ".lease"
# A holder renews its lease at the first interval, and loses it after the second without renewal.
RENEWAL_SECONDS, LEASE_SECONDS = 1.0, 60.0


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(f"Cannot use {folder}: {error.strerror}. Choose another --out.") from error
    try:
        lock = _take_lease(folder) if _is_leased(folder) else _take_flock(folder)
    except Timeout as error:
        raise InputError(
            f"Another run is writing {folder}. Let it end, watch it with `eeg-sweep status`, "
            "or choose another --out."
        ) from error
    try:
        yield
    finally:
        try:
            database.publish(folder)
        finally:
            lock.release()


def is_running(folder: Path) -> bool:
    if _is_leased(folder):
        return time.time() - _renewed(folder / LEASE) < LEASE_SECONDS
    try:
        with FileLock(folder / NAME, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:  # A folder that is read-only has no writer.
        return False


def lease(
    path: Path, timeout: float = -1, on_loss: Callable[[object], None] | None = None
) -> SoftFileLease:
    """A lock that holds between the machines that share a network file system."""
    return SoftFileLease(
        path,
        lease_duration=LEASE_SECONDS,
        heartbeat_interval=RENEWAL_SECONDS,
        on_compromise=on_loss,
        timeout=timeout,
    )


def _is_leased(folder: Path) -> bool:
    """The file server sees the folder as local, and must still respect its clients' leases."""
    return database.is_on_network(folder) or (folder / LEASE).exists()


def _take_flock(folder: Path) -> FileLock:
    lock = FileLock(folder / NAME)
    lock.acquire(timeout=1)  # `status` holds it for an instant.
    return lock


def _take_lease(folder: Path) -> SoftFileLease:
    """Wait for a dead holder's lease to expire, but give up as soon as a holder renews it."""
    path, began, announced = folder / LEASE, time.monotonic(), False
    first = _renewed(path)

    def holder_is_alive() -> bool:
        nonlocal announced
        if not announced and time.monotonic() - began > 5 * RENEWAL_SECONDS:
            announced = True
            print(
                f"The last run in {folder} did not release its lock. Waiting up to "
                f"{LEASE_SECONDS:.0f} s, to be sure that it has ended.",
                flush=True,
            )
        return _renewed(path) not in (first, 0)

    def stop(_: object) -> None:
        # A job that was suspended for long may wake to find that another run has taken over.
        # It must write nothing more, so it gets no chance to tidy up.
        print(f"Error: this run has lost its lock, {path}, and stops.", file=sys.stderr, flush=True)
        os.kill(os.getpid(), signal.SIGKILL)

    lock = lease(path, 2 * LEASE_SECONDS, stop)
    lock.acquire(poll_interval=RENEWAL_SECONDS / 4, cancel_check=holder_is_alive)
    return lock


def _renewed(path: Path) -> float:
    """When the lease was last renewed, or 0. Opening it makes NFS check its cached attributes."""
    try:
        with path.open("rb") as file:
            return os.fstat(file.fileno()).st_mtime
    except OSError:
        return 0
