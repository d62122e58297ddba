import signal
import socket

import psutil
import pytest

from sweep.settings.tracking import sqlite_uri
from sweep.tracking import Tracker, sync
from sweep.tracking.ui import serving
from tests.sweep.report.folders import Folder
from tests.sweep.tracking.checks import assert_mirrored, runs, wait_for


def workers():
    children = psutil.Process().children()
    alive = [child for child in children if child.status() != psutil.STATUS_ZOMBIE]
    return [child for child in alive if "sweep.tracking.worker" in child.cmdline()]


def test_runs_arrive_while_the_study_runs_and_at_its_end(folder, uri, tmp_path, capfd):
    (tmp_path / "data.py").write_text("raise SystemExit('the user has a data.py')")
    said = []
    with Tracker(folder.study, uri, said.append) as tracker:
        for _ in range(100_000):  # More than a pipe holds.
            tracker.notify()
        wait_for(lambda: runs(uri, folder.study, "study"))
        folder.add("later")
    assert_mirrored(uri, folder.study)
    assert (said, workers(), *capfd.readouterr()) == ([], [], "", "")


@pytest.mark.slow
def test_two_studies_create_one_store_at_once(tmp_path):
    uri, said = sqlite_uri(tmp_path / "new" / "mlflow.db"), []
    first, second = (Folder(tmp_path / name, subjects=3).add("net").study for name in "ab")
    with Tracker(first, uri, said.append), Tracker(second, uri, said.append):
        pass
    assert said == []
    assert_mirrored(uri, first)
    assert_mirrored(uri, second)


@pytest.mark.slow
def test_a_server_goes_away_and_comes_back(folder, uri, port):
    address, said = f"http://127.0.0.1:{port}", []
    with Tracker(folder.study, address, said.append) as tracker:
        with serving(uri, port):
            wait_for(lambda: runs(address, folder.study, "fold"))
        folder.add("while-away")
        tracker.notify()
        wait_for(lambda: said and "Training goes on" in said[-1])
        with serving(uri, port):
            wait_for(lambda: said and "up to date" in said[-1])
            assert_mirrored(address, folder.study)
        folder.add("at-the-end")
    assert "eeg-sweep report --out" in said[-1]
    with serving(uri, port):
        sync(folder.study, address)
        assert_mirrored(address, folder.study)


@pytest.mark.slow
def test_a_server_that_never_answers_does_not_hold_the_exit(folder, port, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "2")
    said = []
    with (
        socket.create_server(("127.0.0.1", port)),
        Tracker(folder.study, f"http://me:s3cret@127.0.0.1:{port}", said.append),
    ):
        wait_for(lambda: said)
    assert "Training goes on" in said[0]
    assert "timed out" in said[1]
    assert "s3cret" not in "".join(said)


@pytest.mark.slow
def test_an_interruption_leaves_no_process_and_no_open_run(uri, tmp_path):
    study = Folder(tmp_path / "long", subjects=40).add("net").study
    with pytest.raises(KeyboardInterrupt), Tracker(study, uri, print):
        wait_for(lambda: runs(uri, study, "fold"))
        raise KeyboardInterrupt
    assert workers() == []
    assert {run.info.status for run in runs(uri, study)} == {"FINISHED"}


@pytest.mark.slow
def test_a_killed_mirror_is_reported_and_made_good(uri, tmp_path):
    study, said = Folder(tmp_path / "long", subjects=25).add("net").study, []
    with Tracker(study, uri, said.append):
        wait_for(lambda: runs(uri, study, "fold"))
        (worker,) = workers()
        worker.send_signal(signal.SIGKILL)
    assert "eeg-sweep report --out" in said[0]
    sync(study, uri)
    assert_mirrored(uri, study)
