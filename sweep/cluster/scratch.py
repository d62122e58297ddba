"""A private folder for one Ray session: its home, sockets and logs."""

import fcntl
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sweep.record.database import local_temporary_folder

_PREFIX = "eeg-ray-"
# A socket's path holds 103 bytes. Ray's part of it takes 64, and our folder's name 17.
_LONGEST_PARENT = 22


@contextmanager
def scratch() -> Iterator[Path]:
    """A new folder that only this user can read. If we are killed, the next run removes it."""
    parent = local_temporary_folder()
    if len(bytes(parent)) > _LONGEST_PARENT:
        parent = Path("/tmp")
    _remove_abandoned(parent)
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    try:
        with (folder / "owner").open("w") as owner:
            fcntl.flock(owner, fcntl.LOCK_EX)
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _remove_abandoned(parent: Path) -> None:
    for path in parent.glob(f"{_PREFIX}*/owner"):
        with suppress(OSError), path.open() as owner:
            if time.time() - path.stat().st_mtime > 10:  # a newer one may not be locked yet
                fcntl.flock(owner, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(path.parent)
