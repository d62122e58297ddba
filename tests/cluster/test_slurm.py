"""Two studies at once on the same two nodes of a real SLURM, from the shipped sbatch script."""

import re
import shutil
from contextlib import ExitStack

import pandas as pd
import psutil
import pytest

from sweep.record.study import Study
from sweep.tracking import store
from tests.cluster.hosts import PATH
from tests.cluster.slurm import NODE_ADDRESSES, NODES, Slurm
from tests.commands import wait_for
from tests.faults.bench import FOLDS, Gate, assert_same_results
from tests.faults.test_privacy import DESTINATION, is_loopback

pytestmark = pytest.mark.cluster

TOOLS = "sbatch", "slurmctld", "slurmd", "munged", "strace"


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    if missing := [tool for tool in TOOLS if not shutil.which(tool, path=PATH)]:
        pytest.fail(
            f"Install slurm-client, slurmctld, slurmd, munge and strace. Missing: {missing}"
        )
    with ExitStack() as stack:
        yield Slurm(tmp_path_factory.mktemp("slurm"), stack)


def raylets(node):
    found = (p for p in psutil.process_iter(["name", "status"]) if p.info["name"] == "raylet")
    own = {process.pid for process in node.processes()}
    return [p for p in found if p.pid in own and p.info["status"] != psutil.STATUS_ZOMBIE]


@pytest.fixture(scope="module")
def runs(slurm):
    """One study runs undisturbed, while the other reaches its time limit and is requeued."""
    gates = {name: [Gate(node.tmp / name) for node in slurm.nodes] for name in ("whole", "cut")}
    for gate in (*gates["whole"], *gates["cut"]):
        gate.hold_after(3)
    jobs = {name: slurm.submit(name) for name in gates}

    def until(condition, what):
        def met():
            for name, job in jobs.items():
                assert slurm.field(job, "State") != "FAILED", slurm.log(name)
            return condition()

        wait_for(met, what)

    until(lambda: all(gate.held() for own in gates.values() for gate in own), "all four trained")
    tokens = [{p.environ()["RAY_AUTH_TOKEN"] for p in raylets(node)} for node in slurm.nodes]
    assert tokens[0] == tokens[1] and len(tokens[0]) == 2
    assert {p.environ()["RAY_AUTH_MODE"] for n in slurm.nodes for p in raylets(n)} == {"token"}
    for node in slurm.nodes:
        assert sorted(p.environ()["CUDA_VISIBLE_DEVICES"] for p in raylets(node)) == ["0", "1"]
    untouched = {pid for gate in gates["whole"] for pid in gate.held()}

    # With this limit the warning is due, and SLURM sends it at its next check.
    minutes = int(slurm.field(jobs["cut"], "TimeUsed").split(":")[0]) + 3
    slurm.run("scontrol", "update", f"JobId={jobs['cut']}", f"TimeLimit={minutes}")
    until(lambda: "Requeueing" in slurm.log("cut"), "the job was requeued")
    slurm.run("scontrol", "update", f"JobId={jobs['cut']}", "TimeLimit=60")
    assert [len(raylets(node)) for node in slurm.nodes] == [1, 1]
    assert {pid for gate in gates["whole"] for pid in gate.held()} == untouched
    for gate in (*gates["whole"], *gates["cut"]):
        gate.open()
    until(lambda: all(slurm.field(j, "State") == "COMPLETED" for j in jobs.values()), "both ended")
    assert [slurm.field(job, "RestartCnt") for job in jobs.values()] == ["0", "1"]
    return slurm.shared / "runs"


def test_a_requeued_study_continues_to_the_same_results(slurm, runs):
    assert slurm.log("cut").count("Running on the 2 nodes of SLURM job") == 2
    assert "Stopped. Finished work is kept" in slurm.log("cut")
    for unwanted in "lost its worker", "Warning: Ray", "Traceback", "MLflow at":
        assert unwanted not in slurm.log("whole") + slurm.log("cut")
    assert set(pd.read_parquet(runs / "whole/folds.parquet")["host"]) <= set(NODES)
    assert_same_results(runs / "cut", runs / "whole")


def test_both_studies_are_whole_in_the_one_mlflow_store(runs):
    client = store.connect(f"sqlite:///{runs}/mlflow.db")
    for name in "whole", "cut":
        study = Study(runs / name)
        (own,) = client.search_experiments(filter_string=f"tags.study_id = '{study.info['id']}'")
        kinds = [run.data.tags["kind"] for run in client.search_runs([own.experiment_id])]
        assert (kinds.count("fold"), kinds.count("trial")) == (FOLDS, len(study.trials()))


def test_nothing_is_left_on_the_nodes_and_no_outsider_was_contacted(slurm, runs):
    assert not list(runs.rglob("*.lease"))
    for node in slurm.nodes:
        assert not raylets(node)
        assert not [
            *node.tmp.glob("eeg-ray-*"),
            *node.tmp.glob("eeg-sweep-db-*"),
            *node.tmp.glob("ray"),
        ]
        assert not (node.home / ".ray").exists()
        calls = (node.tmp / "trace").read_text()
        contacted = {"".join(found).removeprefix("::ffff:") for found in DESTINATION.findall(calls)}
        assert {address for address in contacted if not is_loopback(address)} == NODE_ADDRESSES
        assert not re.search(r"htons\(53\)", calls)
