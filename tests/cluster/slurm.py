"""Debian's SLURM on two test hosts, which share one folder as they would on NFS."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from sweep.cluster.code import copy_source
from tests.cluster.hosts import ADDRESSES, CHECKOUT, HOME, PATH, Host, Switch
from tests.commands import Command, wait_for
from tests.faults.bench import write_study

NODES = "head", "worker"
CONFIGURATION = """
ClusterName=test
SlurmctldHost=head
SlurmUser=lab
SlurmdUser=lab
AuthInfo=socket=/run/munge.socket,cred_expire=10
StateSaveLocation=/tmp/state
SlurmdSpoolDir=/tmp/spool
SlurmctldPidFile=/tmp/slurmctld.pid
SlurmdPidFile=/tmp/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
GresTypes=gpu
NodeName=head,worker CPUs=2 RealMemory=100000 Gres=gpu:2
PartitionName=all Nodes=ALL Default=YES
"""
# SLURM hands out any device file as a GPU, and names it in CUDA_VISIBLE_DEVICES.
GPUS = "Name=gpu File=/dev/null\nName=gpu File=/dev/zero\n"
PROGRAM = f"#!{sys.executable}\nfrom sweep.cli import main\nmain()\n"
TRACE = "strace", "-f", "--seccomp-bpf", "-qq", "-s", "0", "-e", "trace=connect,sendto,sendmmsg"


class Slurm:
    """`trace` on each node lists the addresses that its jobs contacted."""

    def __init__(self, folder, stack):
        self.shared, self._stack, self._logs = folder / "shared", stack, folder / "logs"
        self._furnish()
        key = folder / "key"
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
        switch = Switch()
        stack.callback(switch.close)
        self.nodes = []
        for name in NODES:
            self.nodes.append(host := Host(name, folder / name, switch, key, [self.shared]))
            stack.callback(host.close)
            options = f"--key-file={self.shared}/munge.key", "--socket=/run/munge.socket"
            files = (f"--{kind}-file=/tmp/munge.{kind}" for kind in ("pid", "log", "seed"))
            self.start("munged", "--force", *options, *files, host=host).finish()
            self.start(*TRACE, "-o", "/tmp/trace", "slurmd", "-D", host=host)
        self.start("slurmctld", "-D")
        wait_for(
            lambda: self.run("sinfo", "-h", "-o", "%D %T", status=None) == "2 idle", "SLURM", 60
        )

    def _furnish(self):
        copy_source(self.shared / "project")
        write_study(self.shared)
        (self.shared / "slurm.conf").write_text(CONFIGURATION)
        (self.shared / "munge.key").write_bytes(os.urandom(128))
        (self.shared / "munge.key").chmod(0o600)
        (self.shared / "gres.conf").write_text(GPUS)
        shutil.copy(CHECKOUT / "docs/slurm.sbatch", self.shared)
        (self.shared / "eeg-sweep").write_text(PROGRAM)
        (self.shared / "eeg-sweep").chmod(0o755)

    def start(self, *command, host=None, env=()):
        variables = {
            "HOME": HOME,
            "LANG": "C.UTF-8",
            "PATH": f"{self.shared}:{PATH}",
            "PYTHONPATH": f"{self.shared}/project",
            "SLURM_CONF": f"{self.shared}/slurm.conf",
            "EEG_SWEEP_NETWORK_FOLDER": str(self.shared),
            **dict(env),
        }
        words = (host or self.nodes[0]).enter("env", "-C", self.shared, *command)
        running = Command(words, self._logs, env=variables)
        self._stack.callback(running.close)
        return running

    def run(self, *command, status=0, **options):
        return self.start(*command, **options).finish(status).strip()

    def submit(self, name, *options):
        """Submit the shipped script, with one CPU of each node, and return the job's id."""
        resources = "--parsable", "--cpus-per-task=1", f"--output={name}.log"
        study = "--study", "tiny.yaml", "--out", f"runs/{name}", *options
        return self.run("sbatch", *resources, "slurm.sbatch", *study, env={"GATE": f"/tmp/{name}"})

    def field(self, job, name):
        return self.run("squeue", "-h", "--states=all", "-j", job, "-O", name)

    def log(self, name):
        path = Path(self.shared, f"{name}.log")
        return path.read_text() if path.exists() else ""


NODE_ADDRESSES = {ADDRESSES[name] for name in NODES}
