"""A laptop with a copy of the project, and the two machines that its cluster.yaml names."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sweep.cluster.code import copy_source
from tests.cluster.hosts import ADDRESSES, CHECKOUT, HOME, PATH, Host, Switch
from tests.commands import Command
from tests.faults.bench import Gate, write_study

PROJECT = f"{HOME}/eeg sweep"
EDITS = {
    "HEAD_ADDRESS": ADDRESSES["head"],
    "WORKER_ADDRESS": ADDRESSES["worker"],
    "SSH_USER": "lab",
}
# Ray gives a silent node up after about 20 s, and not after a minute.
IMPATIENT = {"RAY_health_check_period_ms": "1000", "RAY_health_check_timeout_ms": "3000"}


class Lab:
    def __init__(self, folder, stack):
        key = folder / "key"
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
        self._stack, self._logs = stack, folder / "logs"
        switch = Switch()
        stack.callback(switch.close)
        self.laptop, self.head, self.worker = (
            self._host(name, folder / name, switch, key) for name in ADDRESSES
        )
        for node in (self.head, self.worker):
            # Each would otherwise claim all of the real machine's cores.
            own = {"RAY_OVERRIDE_RESOURCES": '{"CPU": 1}', "GATE": "/tmp/gate"}
            # Only `doctor` uses the kernels here, and optimising them is most of its time.
            node.provide_dependencies(own | IMPATIENT | {"NUMBA_OPT": "0"})
        self.gates = {node.name: Gate(node.tmp / "gate") for node in (self.head, self.worker)}
        self.project = self.laptop.home / Path(PROJECT).name
        self._copy_project()

    def _host(self, *details):
        host = Host(*details)
        self._stack.callback(host.close)
        return host

    def _copy_project(self):
        copy_source(self.project)
        write_study(self.project)
        for name in ("pyproject.toml", "constraints.txt", "README.md", "LICENSE"):
            shutil.copy(CHECKOUT / name, self.project)
        text = (CHECKOUT / "cluster.yaml").read_text()
        for placeholder, value in EDITS.items():
            text = text.replace(placeholder, value)
        (self.project / "cluster.yaml").write_text(text)
        for folder in ("data/raw", "runs", ".git", ".venv"):
            (self.project / folder).mkdir()
            (self.project / folder / "private.txt").write_text("stays on the laptop")

    def start(self, *command, host=None, env=()):
        """Type a command in the laptop's project folder, or in another host's home."""
        folder, python = (HOME, f"{HOME}/.eeg-sweep/venv") if host else (PROJECT, sys.prefix)
        variables = {"HOME": HOME, "PATH": f"{python}/bin:{PATH}", "LANG": "C.UTF-8", **dict(env)}
        words = (host or self.laptop).enter("env", "-C", folder, *command)
        running = Command(words, self._logs, env=variables)
        self._stack.callback(running.close)
        return running

    def sweep(self, *arguments, **options):
        return self.start("python", "sweep/run.py", *arguments, **options)

    @staticmethod
    def signal(command, number=signal.SIGKILL):
        """Signal the program itself, and not the `nsenter` that waits for it."""
        os.kill(command.children()[0].pid, number)


@contextmanager
def open_lab(folder):
    with ExitStack() as stack:
        yield Lab(folder, stack)
