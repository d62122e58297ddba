"""The real `ray up` with the shipped cluster.yaml, on two test hosts and a laptop.

The tests are one story, in order, since a cluster takes a minute to come up.
"""

import filecmp
import shutil
import signal

import numpy as np
import pandas as pd
import pytest
import yaml

from data.simulate import Simulation, simulate
from tests.cluster.hosts import HOME
from tests.cluster.lab import PROJECT
from tests.commands import wait_for
from tests.faults.bench import (
    FOLD_STEPS,
    FOLDS,
    SEARCH_STEPS,
    STUDY,
    assert_same_results,
    write_study,
)

pytestmark = pytest.mark.cluster

TINY = "--study", "tiny.yaml"
RECORDINGS = *TINY, "--data", "my recordings", "--sfreq", "128"
FOLDS_ONLY = "--trials", "0"

# What `eeg-sweep ui` would show, asked on the laptop, where the artifacts' paths mean something.
COUNT_RUNS = """
from mlflow import MlflowClient
client = MlflowClient("sqlite:///runs/mlflow.db")
ids = [e.experiment_id for e in client.search_experiments() if e.name == "lab"]
runs = client.search_runs(ids)
folds = [run.info.run_id for run in runs if run.data.tags.get("kind") == "fold"]
whole = [run for run in folds if {"model", "predictions.parquet"} <= {
    artifact.path for artifact in client.list_artifacts(run)}]
print(len(folds), len(whole), *{run.info.status for run in runs})
"""
ROUND_TRIP = """
import sys
from pathlib import Path, PurePosixPath
from sweep.remote.head import Head
with Head.reach(sys.argv[1]) as head:
    head.files.put_file(Path("large"), PurePosixPath("there/large"))
    head.files.get_folder(PurePosixPath("there"), Path("back"))
"""


@pytest.fixture(scope="module")
def ray_up(lab):
    """Started first, so that the cluster comes up while the reference runs."""
    return lab.start("ray", "up", "--yes", "cluster.yaml")


@pytest.fixture(scope="module")
def reference(lab, ray_up):
    """The study on the laptop alone, from recordings that only the laptop has."""
    cohort, folder = simulate(Simulation(**STUDY["simulate"])), lab.project / "my recordings"
    folder.mkdir()
    for subject in set(cohort.meta.subject):
        own = cohort.meta.subject == subject
        np.save(folder / f"{subject}_x.npy", cohort.x[own].transpose(0, 2, 1))
        np.save(folder / f"{subject}_y.npy", cohort.meta.y[own])
    gate = lab.laptop.tmp / "gate"
    gate.mkdir()
    options = "--address", "local", "--out", "runs/reference", "--set", "evaluate.defaults=true"
    lab.sweep(*RECORDINGS, *options, env={"GATE": "/tmp/gate"}).finish()
    return lab.project / "runs/reference"


@pytest.fixture(scope="module")
def jobs_address(lab):
    """As on Kubernetes: a forwarded port is all that the laptop has of the cluster."""
    forward = "-L", "127.0.0.1:8265:127.0.0.1:8265", "-oStrictHostKeyChecking=accept-new"
    lab.start("ssh", *forward, lab.head.address, "echo open; sleep 3000").until_it_says("open")
    return "http://127.0.0.1:8265"


@pytest.fixture(autouse=True)
def open_gates(lab):
    yield
    for gate in lab.gates.values():
        gate.open()


def hold_both(lab, command):
    command.until(lambda: all(gate.held() for gate in lab.gates.values()), "both hosts trained")


def hosts(out):
    return set(pd.read_parquet(out / "folds.parquet")["host"])


def test_ray_up_installs_the_project_and_ships_nothing_private(lab, ray_up, reference):
    ray_up.finish()
    shipped = lab.head.home / ".eeg-sweep"
    assert (shipped / "venv/bin/eeg-sweep").exists()
    assert not list(shipped.rglob("private.txt"))
    assert (lab.head.home / "ray_bootstrap_config.yaml").exists()  # so no metadata query


def test_a_study_runs_on_both_hosts_outlives_the_laptop_and_comes_back(lab, reference):
    out, command = lab.project / "runs/lab", (*RECORDINGS, "--out", "runs/lab")
    for gate in lab.gates.values():
        gate.hold_after(0)
    first = lab.sweep(*command, "--set", "name=lab")
    hold_both(lab, first)
    first.until_it_says("Search:")
    assert "Running on the cluster 'eeg-sweep'" in first.output

    lab.signal(first)
    first.finish(None)
    assert "newest results" in lab.sweep(*command, "--address", "local").finish(2)
    assert "Running on the cluster" in lab.sweep("status", "runs/lab").finish()
    lab.laptop.plug("down")
    try:
        # The search is 12 steps a group and a fold is 10, so neither host can do without the other.
        for gate in lab.gates.values():
            gate.hold_after(25)
        wait_for(lambda: all(gate.steps == 25 for gate in lab.gates.values()), "work to go on")
    finally:
        lab.laptop.plug("up")

    second = lab.sweep("--out", "runs/lab")
    second.until_it_says("Re-attaching")
    for gate in lab.gates.values():
        gate.open()
    output = second.finish()
    assert "Continuing" not in output
    assert "Report: runs/lab/report.html" in output
    assert hosts(out) == {"head", "worker"}
    assert_same_results(out, reference)

    settings = yaml.safe_load((out / "study.yaml").read_text())["settings"]
    assert settings["data"] == f"{PROJECT}/my recordings"
    assert settings["models"]["gated"]["network"] == f"{PROJECT}/gated.py:Gated"
    counts = lab.start("python", "-c", COUNT_RUNS, env={"MLFLOW_DISABLE_TELEMETRY": "true"})
    assert counts.finish().split()[-3:] == [str(FOLDS), str(FOLDS), "FINISHED"]


def test_an_edit_of_best_yaml_outlasts_the_results_coming_back(lab):
    best = lab.project / "runs/lab/best.yaml"
    for gate in lab.gates.values():
        gate.hold_after(0)
    running = lab.sweep("--out", "runs/lab", "--set", "evaluate.seeds=2")
    hold_both(lab, running)
    edited = yaml.safe_load(best.read_text())
    edited["models"]["gated"]["loso"][0]["dropout"] = 0.33
    best.write_text(yaml.safe_dump(edited))
    for gate in lab.gates.values():
        gate.open()
    running.finish()
    assert yaml.safe_load(best.read_text()) == edited
    assert len(pd.read_parquet(best.with_name("folds.parquet"))) == 2 * FOLDS


def test_the_cluster_wants_its_token(lab):
    output = lab.sweep(*TINY, "--out", "runs/no", env={"RAY_AUTH_TOKEN": "0" * 64}).finish(2)
    assert "refused this machine's token" in output


def test_a_dry_run_sees_the_clusters_nodes_from_the_laptop_and_from_the_head(lab):
    write_study(lab.head.home)
    on_head = lab.start("eeg-sweep", *TINY, "--dry-run", host=lab.head)
    assert "2 nodes, 2 CPUs" in lab.sweep(*TINY, "--dry-run").finish()
    assert "2 nodes, 2 CPUs" in on_head.finish()
    assert "from its head" in on_head.output


def test_the_doctor_checks_both_nodes_from_the_laptop(lab):
    output = lab.sweep("doctor").finish()
    assert {"head", "worker"} <= set(output.splitlines())
    assert output.count("they agree") == 2
    assert "A study can run, on 2 nodes" in output


def test_a_local_package_trained_weights_and_a_named_data_set_go_along(lab, reference):
    (lab.project / "mylab").mkdir()
    (lab.project / "mylab/nets.py").write_text("from gated import Gated")
    start = next(reference.rglob("weights.safetensors")).parent.relative_to(lab.project)
    options = "--data", "moabb:FakeDataset/1,2,3", "--models", "mylab.nets:Gated", "--epochs", "1"
    options += "--set", "prepare.moabb={duration: 30, n_events: 6, seed: 0}", *FOLDS_ONLY
    output = lab.sweep(*options, "--set", f"train.init={start}", "--out", "runs/own").finish()
    assert "Gated starts from" in output
    settings = yaml.safe_load((lab.project / "runs/own/study.yaml").read_text())["settings"]
    assert settings["data"] == "moabb:FakeDataset/1,2,3"
    assert settings["train"]["init"] == f"{PROJECT}/{start}"
    assert "all 3 folds are done" in lab.sweep("--out", "runs/own").finish()


def test_a_file_larger_than_the_jobs_server_takes_goes_there_and_back(lab, jobs_address):
    content = np.random.default_rng(0).bytes(101 * 2**20)
    (lab.project / "large").write_bytes(content)
    lab.start("python", "-c", ROUND_TRIP, jobs_address).finish()
    assert filecmp.cmp(lab.project / "large", lab.project / "back/large", shallow=False)


def test_a_jobs_address_with_ctrl_c(lab, reference, jobs_address):
    env = {"RAY_ADDRESS": jobs_address}
    shutil.rmtree(lab.head.home / ".eeg-sweep/cohorts")
    for gate in lab.gates.values():
        gate.hold_after(3)
    running = lab.sweep(*RECORDINGS, *FOLDS_ONLY, "--out", "runs/jobs", env=env)
    hold_both(lab, running)
    running.until_it_says("Evaluation:")
    lab.signal(running, signal.SIGINT)
    assert "the cluster at http://127.0.0.1:8265" in running.finish(130)
    assert list((lab.project / "runs/jobs").rglob("checkpoint.*"))
    for gate in lab.gates.values():
        gate.forget()


def test_a_node_lost_in_the_search_and_then_a_restarted_head(lab, reference):
    out, head = "runs/restarted", lab.gates["head"]
    for gate in lab.gates.values():
        gate.hold_after(1)
    running = lab.sweep(*RECORDINGS, "--out", out)
    hold_both(lab, running)
    lab.worker.plug("down")
    try:
        running.until_it_says("lost its worker")
        # The head does the rest of the search, from the worker's checkpoint, and half of a fold.
        done = head.steps + SEARCH_STEPS - 2 + FOLD_STEPS // 2
        head.hold_after(done - head.steps)
        running.until(lambda: head.steps == done and head.held(), "the head went on alone")
        running.until_it_says("Evaluation:")
        for node in lab.head, lab.worker:
            node.reboot()
    finally:
        lab.worker.plug("up")
    assert "Lost the connection" in running.finish(1)
    for gate in lab.gates.values():
        gate.forget()
        gate.open()

    lab.start("ray", "up", "--yes", "cluster.yaml").finish()
    output = lab.sweep("--out", out).finish()
    for words in "has been restarted", "all 6 trials are done", "from a checkpoint":
        assert words in output
    assert_same_results(lab.project / out, reference)


def test_data_on_the_head(lab, reference):
    """The study that Ctrl-C stopped goes on, now reading the same recordings on the head."""
    shutil.copytree(lab.project / "my recordings", lab.head.home / "head recordings")
    output = lab.sweep("--out", "runs/jobs", "--data", f"{HOME}/head recordings").finish()
    assert "from a checkpoint" in output
    assert_same_results(lab.project / "runs/jobs", reference, "default")


def test_a_cluster_out_of_reach_or_taken_down_is_never_passed_over_in_silence(lab):
    lab.head.plug("down")
    try:
        assert "--address local" in lab.sweep(*TINY, "--out", "runs/no").finish(2)
    finally:
        lab.head.plug("up")
    assert not (lab.project / "runs/no/study.yaml").exists()
    lab.start("ray", "down", "--yes", "cluster.yaml").finish()
    assert "gcs_server" not in {process.name() for process in lab.head.processes()}
    lab.sweep(*TINY, "--dry-run").until_it_says("the cluster 'eeg-sweep' was taken down")
