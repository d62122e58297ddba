"""Reads a SLURM allocation, and starts a Ray node on each of its other machines with `srun`."""

import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from data.errors import InputError
from sweep.cluster import code

ADDRESS = "slurm"
# How long a study waits for its nodes. Python starts slowly from a busy network file system.
_JOIN_SECONDS = 300
# How long the job steps get to stop their nodes.
_STOP_SECONDS = 15
# `srun` would read SLURM's other variables as options, which describe the job and not one node.
_KEPT = {"SLURM_JOB_ID", "SLURM_JOBID", "SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTER_NAME"}
# These describe the driver's node. SLURM sets them anew for each job step.
_OWN = {"CUDA_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL"}


@dataclass(frozen=True)
class SlurmJob:
    id: str
    # The node that this process runs on, and the CPUs that the job has on each of the others.
    here: str
    others: dict[str, int]

    @classmethod
    def current(cls) -> "SlurmJob":
        """The job that this process is part of."""
        job, here = os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURMD_NODENAME")
        if not job:
            raise InputError(
                "--address slurm works inside a SLURM allocation, and this is none. Submit the "
                "command with sbatch, as docs/slurm.sbatch does, or use --address local."
            )
        if not here:
            raise InputError(
                f"This shell is not on a node of SLURM job {job}. Put "
                "`srun --nodes=1 --ntasks=1 --overlap` before the command, or use sbatch."
            )
        if int(os.environ.get("SLURM_STEP_NUM_TASKS", "1")) > 1:
            raise InputError(
                "srun has started eeg-sweep several times. Run it once, without srun: it starts "
                "its own workers on the job's nodes."
            )
        names = _scontrol("show", "hostnames", os.environ["SLURM_JOB_NODELIST"]).split()
        cpus = dict(zip(names, cpus_per_node(os.environ["SLURM_JOB_CPUS_PER_NODE"]), strict=True))
        return cls(job, here, {name: count for name, count in cpus.items() if name != here})

    def __str__(self) -> str:
        nodes = f"{len(self.others) + 1} nodes" if self.others else "node"
        return f"the {nodes} of SLURM job {self.id}"

    def own_ip(self) -> str:
        """This node's address on the network that SLURM uses to reach the others."""
        other = next(iter(self.others))
        found = re.search(r"\bNodeAddr=(\S+)", _scontrol("show", "node", other))
        try:
            return ip_facing(found[1] if found else other)
        except OSError as error:
            raise InputError(
                f"{self.here} has no route to {other} ({error}). Tell the cluster's "
                "administrators, or use one node."
            ) from error


def cpus_per_node(text: str) -> list[int]:
    """Expand SLURM's notation, in which "72(x2),36" means 72, 72 and 36."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", text)
    return [int(cpus) for cpus, repeats in runs for _ in range(int(repeats or 1))]


def ip_facing(host: str) -> str:
    """This machine's address on the route to `host`. Nothing is sent."""
    # Ray would take the route to a public DNS server, which compute nodes may not have.
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))
        return str(probe.getsockname()[0])


@contextmanager
def worker_nodes(
    job: SlurmJob, head: str, logs: Path, say: Callable[[str], None]
) -> Iterator[None]:
    """Keep a Ray node on each other machine of the job, joined to `head`, during the block.

    Each node is a job step of its own, so that losing one does not end the others. A step ends when
    its standard input closes, which also happens if this process is killed.
    """
    variables = {
        name: value
        for name, value in os.environ.items()
        if name in _KEPT or not (name.startswith(("SLURM_", "SRUN_")) or name in _OWN)
    }
    variables["PYTHONPATH"] = code.import_path()
    steps: dict[str, subprocess.Popen[bytes]] = {}
    with ExitStack() as stack:
        stack.callback(_stop, steps)
        for name, cpus in job.others.items():
            command = [
                *("srun", "--job-name=eeg-sweep-node", f"--nodelist={name}", "--nodes=1"),
                *("--ntasks=1", f"--cpus-per-task={cpus}", "--cpu-bind=none", "--mem=0"),
                *("--overlap", "--mpi=none", "--export=ALL"),
                *(sys.executable, "-P", "-m", "sweep.cluster.slurm_node", head, name, str(cpus)),
            ]
            with (logs / f"srun-{name}.log").open("wb") as log:
                # The token is in the environment, because every user can read the arguments.
                # In a session of its own, srun does not get the driver's Ctrl-C.
                steps[name] = subprocess.Popen(
                    command,
                    env=variables,
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
        _await_nodes(steps, logs, say)
        yield


def _await_nodes(
    steps: dict[str, "subprocess.Popen[bytes]"], logs: Path, say: Callable[[str], None]
) -> None:
    import ray

    waiting, deadline = set(steps), time.monotonic() + _JOIN_SECONDS
    while waiting and time.monotonic() < deadline:
        time.sleep(0.2)
        waiting -= {node["NodeName"] for node in ray.nodes() if node["Alive"]}
        for name in sorted(name for name in waiting if steps[name].poll() is not None):
            waiting.remove(name)
            lines = (logs / f"srun-{name}.log").read_text(errors="replace").strip().splitlines()
            cause = " ".join(lines[-2:]) or f"exit status {steps[name].returncode}"
            say(f"Warning: Ray did not start on {name}, so the study runs without it: {cause}")
    if waiting:
        say(f"Still waiting for {', '.join(sorted(waiting))}. A node gets work when it joins.")


def _stop(steps: dict[str, "subprocess.Popen[bytes]"]) -> None:
    for step in steps.values():
        assert step.stdin is not None
        step.stdin.close()
    deadline = time.monotonic() + _STOP_SECONDS
    for step in steps.values():
        with suppress(subprocess.TimeoutExpired):
            step.wait(max(0, deadline - time.monotonic()))
        step.terminate()  # srun then has SLURM kill its step.


def _scontrol(*arguments: str) -> str:
    try:
        done = subprocess.run(["scontrol", *arguments], capture_output=True, text=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"Cannot run scontrol ({error}). Put SLURM's commands on PATH.") from error
    if done.returncode:
        cause = (done.stderr + done.stdout).strip()
        raise InputError(f"`scontrol {' '.join(arguments)}` failed: {cause}. Submit the job again.")
    return done.stdout
