"""Keeps SQLite databases safe in folders on NFS, Lustre and other network file systems.

SQLite relies on file locks, which such file systems may lack or apply to one machine only. Its
makers advise keeping a database on the machine that runs the engine, and Optuna's makers advise
against SQLite on NFS. So SQLite never opens a file there. Each process works on a copy on its own
disk, and the one writer that `sweep.record.lock` admits replaces the shared file as a whole.
"""

import atexit
import errno
import os
import shutil
import sqlite3
import tempfile
import threading
import time
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from data.files import atomic

if TYPE_CHECKING:
    import optuna

# The types in the mount table, without the "fuse." that some of them begin with.
_NETWORK_TYPES = {
    *("nfs", "nfs4", "lustre", "gpfs", "beegfs", "panfs", "wekafs", "ceph", "ceph-fuse"),
    *("glusterfs", "cifs", "smb3", "smbfs", "afs", "sshfs", "dvs", "daos"),
}
_BUSY_SECONDS = 60
_copies: dict[Path, "LocalCopy"] = {}


def is_on_network(path: Path) -> bool:
    """Whether the path is on a network file system, or in EEG_SWEEP_NETWORK_FOLDER."""
    path, named = path.resolve(), os.environ.get("EEG_SWEEP_NETWORK_FOLDER")
    if named and path.is_relative_to(Path(named).resolve()):
        return True
    return _is_network_mount(path.parent if path.is_file() else path)


@cache
def _is_network_mount(path: Path) -> bool:
    path.exists()  # An automounter mounts the folder only when it is first looked at.
    # Of two mounts at one point, the later hides the earlier.
    types = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    found = next((types[folder] for folder in (path, *path.parents) if folder in types), "")
    return found.removeprefix("fuse.") in _NETWORK_TYPES


def local_temporary_folder() -> Path:
    """A folder for temporary files on this machine. Clusters often point TMPDIR at Lustre."""
    usual = Path(tempfile.gettempdir())
    choices = usual, Path("/tmp"), Path("/dev/shm")
    return next((path for path in choices if path.is_dir() and not is_on_network(path)), usual)


class LocalCopy:
    """This process's copy, at `path`, of the database at `shared`. `local_copy` returns it."""

    def __init__(self, shared: Path) -> None:
        self.shared = shared
        folder = tempfile.mkdtemp(prefix="eeg-sweep-db-", dir=local_temporary_folder())
        self.path = Path(folder, "copy.db")
        self._lock = threading.RLock()
        self._database = _open(self.path)
        # Which shared file the copy came from, and the copy's own version at that moment.
        self._source: tuple[int, ...] | None = None
        self._version = self.current_version()
        self._publisher: threading.Thread | None = None

    @property
    def changed(self) -> bool:
        """Whether the copy holds changes that have not been published."""
        return self.current_version() != self._version

    @property
    def outdated(self) -> bool:
        """Whether another process has replaced the shared file since it was copied."""
        return _identity(self.shared) != self._source

    def refresh(self) -> None:
        """Copy the shared file if it has been replaced. Unpublished changes are then lost."""
        with self._lock:
            while (source := _identity(self.shared)) != self._source:
                try:
                    with closing(self._fetch()) as fetched:
                        fetched.backup(self._database)
                except OSError as error:
                    if error.errno != errno.ESTALE:  # NFS's word for "replaced while you read"
                        raise
                else:
                    self._source, self._version = source, self.current_version()

    def follow(self) -> None:
        """Refresh the copy, unless this process has changes to publish."""
        with self._lock:
            if not self.changed:
                self.refresh()

    def publish(self) -> None:
        """Replace the shared file with the copy, if that has changed. Hold the writer's lock."""
        with self._lock:
            if (version := self.current_version()) == self._version:
                return
            if (journal := _journal(self.shared)).exists():
                # A writer that opened the file in place was killed. Its journal would damage a
                # newer file, and may be removed only when its rollback has been stored.
                with closing(self._fetch()) as recovered:
                    self._store(recovered)
                journal.unlink()
            self._store(self._database)
            self._source, self._version = _identity(self.shared), version

    def keep_published(self) -> None:
        """Publish changes in the background, using at most a tenth of the time."""

        def publish_regularly() -> None:
            while _copies.get(self.shared) is self:
                began = time.monotonic()
                with suppress(OSError, sqlite3.Error):  # The next direct `publish` raises it.
                    self.publish()
                time.sleep(max(0.5, 9 * (time.monotonic() - began)))

        if self._publisher is None:
            self._publisher = threading.Thread(target=publish_regularly, daemon=True)
            self._publisher.start()

    def current_version(self) -> int:
        """A number that changes when any other connection commits to the copy."""
        with self._lock:
            return int(self._database.execute("PRAGMA data_version").fetchone()[0])

    def _fetch(self) -> sqlite3.Connection:
        """Open a new copy of the shared file, which is empty if the file is missing."""
        fetched = self.path.with_name("fetched.db")
        for source, target in (self.shared, fetched), (_journal(self.shared), _journal(fetched)):
            target.unlink(missing_ok=True)
            with suppress(FileNotFoundError):
                shutil.copyfile(source, target)
        return _open(fetched)

    def _store(self, database: sqlite3.Connection) -> None:
        snapshot = self.path.with_name("snapshot.db")
        snapshot.unlink(missing_ok=True)
        with closing(_open(snapshot)) as target:
            database.backup(target)
        with atomic(self.shared) as temporary:
            shutil.copyfile(snapshot, temporary)
            with suppress(OSError):  # A store that a lab shares stays readable by the lab.
                shutil.copymode(self.shared, temporary)


def local_copy(path: Path) -> LocalCopy | None:
    """The copy that stands in for a database on a network file system. Otherwise None."""
    path = path.resolve()
    if path not in _copies and is_on_network(path.parent):
        _copies[path] = LocalCopy(path)
    return _copies.get(path)


def original(path: Path) -> Path:
    """The database that `path` is a local copy of, or else `path` itself."""
    return next((copy.shared for copy in _copies.values() if copy.path == path), path)


def publish(folder: Path) -> None:
    """Publish the databases in a folder, before its lock is released."""
    for copy in list(_copies.values()):
        if copy.shared.parent == folder.resolve():
            copy.publish()


@atexit.register
def remove_copies() -> None:
    while _copies:
        shutil.rmtree(_copies.popitem()[1].path.parent, ignore_errors=True)


def connect(path: Path) -> sqlite3.Connection:
    """Open a database, or an up-to-date local copy of one on a network file system."""
    if (copy := local_copy(path)) is None:
        return _open(path)
    copy.follow()
    return _open(copy.path)


def version(path: Path) -> object:
    """A value that changes whenever the database does, for caching what was read from it."""
    if copy := local_copy(path):
        copy.follow()
        return copy.current_version(), _identity(path)
    # Closing a file would cancel this process's SQLite locks on it, so it is not opened.
    with suppress(FileNotFoundError):
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns
    return None


def optuna_storage(path: Path) -> "optuna.storages.RDBStorage":
    """Open Optuna's database. A new one appears whole, so that no reader sees half a schema."""
    from optuna.storages import RDBStorage
    from sqlalchemy import NullPool

    # The path bypasses the URL, in which '?' and '%' would have a meaning.
    def storage(file: Path, kind: type[RDBStorage] = RDBStorage, **options: Any) -> RDBStorage:
        options["creator"] = lambda: connect(file)
        return kind("sqlite:///optuna.db", engine_kwargs=options)

    if (copy := local_copy(path)) is None:
        if not path.exists():
            with atomic(path) as temporary:
                storage(temporary).engine.dispose()
        return storage(path)

    class PublishedStorage(RDBStorage):
        """Publishes a trial's end at once, and all other changes within about a second."""

        def set_trial_state_values(self, *arguments: Any, **options: Any) -> bool:
            changed = super().set_trial_state_values(*arguments, **options)
            publish(path.parent)
            return changed

    # Without a pool, each transaction connects anew, and so sees what the writer has published.
    opened = storage(path, PublishedStorage, poolclass=NullPool)
    copy.publish()
    copy.keep_published()
    return opened


def _open(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout=_BUSY_SECONDS, check_same_thread=False)


def _journal(path: Path) -> Path:
    return path.with_name(f"{path.name}-journal")


def _identity(path: Path) -> tuple[int, ...] | None:
    """What changes when a file is replaced. Opening it makes NFS check its cached attributes."""
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
