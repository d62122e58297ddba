"""Reading an allocation. tests/cluster/test_slurm.py runs studies under the real SLURM."""

import os

import pytest

from data.errors import InputError
from sweep.cluster.slurm import SlurmJob
from sweep.remote import locate

JOB = {"SLURM_JOB_ID": "7", "SLURMD_NODENAME": "b", "SLURM_JOB_NODELIST": "a b c"}
JOB |= {"SLURM_JOB_CPUS_PER_NODE": "72(x2),36", "SLURM_STEP_NUM_TASKS": "1"}


@pytest.fixture(autouse=True)
def allocation(tmp_path, monkeypatch):
    (tmp_path / "scontrol").write_text('#!/bin/sh\necho "$3"\n')
    (tmp_path / "scontrol").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    for name, value in JOB.items():
        monkeypatch.setenv(name, value)


def test_each_node_has_its_own_number_of_cpus():
    assert SlurmJob.current().others == {"a": 72, "c": 36}
    assert locate("slurm").description == "the 3 nodes of SLURM job 7"


def test_a_job_of_one_node_gets_a_ray_on_loopback(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_NODELIST", "b")
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "4")
    assert locate("slurm").address is None


@pytest.mark.parametrize(
    ("name", "value", "remedy"),
    [
        ("SLURM_JOB_ID", "", "sbatch"),
        ("SLURMD_NODENAME", "", "srun --nodes=1"),
        ("SLURM_STEP_NUM_TASKS", "3", "without srun"),
        ("PATH", "/nowhere", "on PATH"),
    ],
)
def test_a_command_in_the_wrong_place_is_refused_with_the_remedy(monkeypatch, name, value, remedy):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=remedy):
        locate("slurm")
