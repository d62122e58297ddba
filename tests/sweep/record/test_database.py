"""Stores and locks in a folder that is declared to be on a network file system."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import optuna
import psutil
import pytest

from data.errors import InputError
from sweep.record import database, lock
from sweep.record.backup import is_sound_database
from sweep.record.storage import write_bytes
from tests.commands import wait_for

HOLD = """
import sys, time
from pathlib import Path
from sweep.record import lock
with lock.exclusive(Path(sys.argv[1])):
    print("held", flush=True)
    time.sleep(100)
"""
KILLED_IN_A_TRANSACTION = """
import os, sqlite3, sys
db = sqlite3.connect(sys.argv[1])
db.executescript("CREATE TABLE t (x); INSERT INTO t VALUES ('kept'); PRAGMA cache_size = 1")
db.execute("UPDATE t SET x = 'lost'")
db.executemany("INSERT INTO t VALUES (?)", [("lost" * 1000,)] * 200)
os._exit(0)
"""


@pytest.fixture
def nfs(tmp_path, monkeypatch):
    """The folder. SQLite must never open a file in it."""
    folder, connect = tmp_path / "nfs", sqlite3.connect
    folder.mkdir()

    def checked(path, **options):
        assert not Path(path).is_relative_to(folder)
        return connect(path, **options)

    monkeypatch.setenv("EEG_SWEEP_NETWORK_FOLDER", str(folder))
    monkeypatch.setattr(sqlite3, "connect", checked)
    yield folder
    database.remove_copies()


def rows(path, query):
    """What another machine would find in the shared file."""
    other = database.LocalCopy(path)
    other.refresh()
    with closing(sqlite3.connect(other.path)) as connection:
        found = connection.execute(query).fetchall()
    shutil.rmtree(other.path.parent)
    return found


@pytest.mark.parametrize(
    ("path", "expected"),
    [("home/a", True), ("home/local/a", False), ("homely", False), ("work/a/b", True)],
)
def test_the_nearest_mount_decides(tmp_path, monkeypatch, path, expected):
    mounts = [("/", "ext4"), ("home", "autofs"), ("home", "nfs4"), ("home/local", "xfs")]
    mounts += [("work", "lustre")]
    table = [SimpleNamespace(mountpoint=tmp_path / at, fstype=kind) for at, kind in mounts]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: table)
    assert database.is_on_network(tmp_path / path) == expected


def test_a_trial_is_published_while_it_runs_and_at_once_when_it_ends(nfs):
    path, states = nfs / "optuna.db", "SELECT state FROM trials"
    study = optuna.create_study(storage=database.optuna_storage(path))
    trial = study.ask()
    wait_for(lambda: rows(path, states) == [("RUNNING",)], "the running trial", 30)
    study.tell(trial, 1.0)
    assert rows(path, states) == [("COMPLETE",)]
    with lock.exclusive(nfs):
        study.ask()
    assert len(rows(path, states)) == 2
    assert [path.name for path in nfs.iterdir()] == ["optuna.db"]


def test_a_reader_follows_the_writer_and_writes_nothing(nfs, tmp_path):
    elsewhere = optuna.create_study(study_name="s", storage=f"sqlite:///{tmp_path}/optuna.db")
    shutil.copy(tmp_path / "optuna.db", nfs)
    reader = optuna.load_study(study_name="s", storage=database.optuna_storage(nfs / "optuna.db"))
    for count in 1, 2:
        elsewhere.tell(elsewhere.ask(), 1.0)
        Path(shutil.copy(tmp_path / "optuna.db", nfs / "new")).replace(nfs / "optuna.db")
        assert len(reader.trials) == count
    assert not database.local_copy(nfs / "optuna.db").changed


def test_the_journal_of_a_writer_that_was_killed_is_rolled_back_once(nfs):
    path = nfs / "old.db"
    subprocess.run([sys.executable, "-c", KILLED_IN_A_TRANSACTION, path], check=True)
    assert (nfs / "old.db-journal").exists()
    with closing(database.connect(path)) as connection, connection:
        connection.execute("INSERT INTO t VALUES ('new')")
    database.publish(nfs)
    assert [path.name for path in nfs.iterdir()] == ["old.db"]
    assert rows(path, "SELECT x FROM t") == [("kept",), ("new",)]


@pytest.mark.parametrize("kept", [0, 0.01, 0.5])
def test_a_damaged_file_is_noticed_and_a_restored_one_is_read(nfs, kept):
    path = nfs / "optuna.db"
    database.optuna_storage(path)
    database.remove_copies()
    whole = path.read_bytes()
    for content, sound in (whole[: int(kept * len(whole))], False), (whole, True):
        write_bytes(path, content)
        assert is_sound_database(path) == sound


def test_a_lease_keeps_a_second_run_out_and_a_run_that_loses_it_stops(nfs):
    words = [sys.executable, "-c", HOLD, nfs]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as holder:
        try:
            assert holder.stdout.readline() == b"held\n"
            assert lock.is_running(nfs)
            with pytest.raises(InputError, match="Another run"), lock.exclusive(nfs):
                pass
            (nfs / lock.LEASE).unlink()
            assert holder.wait(30) == -signal.SIGKILL
            assert b"lost its lock" in holder.stderr.read()
        finally:
            holder.kill()
    assert not lock.is_running(nfs)


def test_the_lease_of_a_run_that_died_on_another_node_expires(nfs, monkeypatch, capsys):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 1.0)
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.05)
    with lock.exclusive(nfs):
        left = (nfs / lock.LEASE).read_text()
    assert os.uname().nodename in left
    (nfs / lock.LEASE).write_text(left.replace(os.uname().nodename, "another-node"))
    with lock.exclusive(nfs):
        assert "did not release its lock" in capsys.readouterr().out
