"""A disk that fills up, and an MLflow server that goes away."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack, closing, suppress

import pytest
import requests

from sweep.record.study import Study
from tests.commands import Command
from tests.faults.bench import (
    FOLD_STEPS,
    SEARCH_STEPS,
    assert_gone,
    assert_same_results,
    assert_tracked_once,
)

pytestmark = pytest.mark.slow


@pytest.fixture
def small_disk(bench):
    if os.geteuid():
        pytest.skip("mounting a small disk needs root")
    disk = bench.folder / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", disk], check=True)
    bench.out = disk / "out"
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_stops_the_study_cleanly_in_either_stage(bench, small_disk, reference):
    ballast = small_disk / "ballast"
    for steps in (10, SEARCH_STEPS + 5):
        bench.gate.hold_after(steps)
        driver = bench.start()
        bench.until_held(driver, workers=1)
        with pytest.raises(OSError, match="No space"):
            ballast.write_bytes(bytes(17 * 2**20))
        started = driver.children()
        bench.gate.open()
        output = driver.finish(1)
        assert "the disk is full" in output
        assert "Traceback" not in output
        assert_gone(started)
        bench.gate.forget()
        ballast.unlink()
    assert "Evaluation" in output
    bench.start().finish()
    assert_same_results(bench.out, reference)
    assert_tracked_once(bench.out, bench.store)


def serve(bench, port):
    """An MLflow server on loopback, once it answers."""
    words = [sys.executable, "-m", "mlflow", "server", "--workers", "1", "--port", port]
    words += ["--host", "127.0.0.1", "--backend-store-uri", f"sqlite:///{bench.folder}/server.db"]
    quiet = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""}
    server = Command(words, bench.folder / "logs", cwd=bench.folder, env=os.environ | quiet)

    def answers():
        with suppress(requests.RequestException):
            return requests.get(f"http://127.0.0.1:{port}/health", timeout=5).ok

    with ExitStack() as stack:
        stack.callback(server.close)
        server.until(answers, "the server answered")
        stack.pop_all()
    return closing(server)


def test_training_goes_on_without_the_mlflow_server_and_the_runs_arrive_later(bench, reference):
    from mlflow import MlflowClient

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    bench.store = f"http://127.0.0.1:{port}"

    def a_fold_is_logged():
        client = MlflowClient(bench.store)
        experiments = [experiment.experiment_id for experiment in client.search_experiments()]
        return client.search_runs(experiments, "tags.kind = 'fold'")

    bench.gate.hold_after(2 * FOLD_STEPS + 2)
    with serve(bench, port):
        driver = bench.start("--trials", "0")
        bench.until_held(driver)
        driver.until(a_fold_is_logged, "a fold reached the server")
    assert len(Study(bench.out).folds()) < 4
    bench.gate.open()
    assert "is not up to date" in driver.finish()
    assert_same_results(bench.out, reference, "default")

    with serve(bench, port):
        bench.program("report", "--out", bench.out).finish()
        client, folds = assert_tracked_once(bench.out, bench.store)
        assert all(client.list_artifacts(run.info.run_id) for run in folds)
