"""The build of PyTorch that suits a machine's NVIDIA driver and GPUs.

`ray up` runs this file on each node before the project is installed, so it imports nothing of ours:

    python -I builds.py constraints.txt [INDEX]
"""

import csv
import os
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

_QUERY = "nvidia-smi", "--query-gpu=name,driver_version,compute_cap", "--format=csv,noheader"


class Build(NamedTuple):
    cuda: str
    least_driver: int
    # The compute capabilities that it has kernels for, as in sm_75.
    capabilities: range

    @property
    def url(self) -> str:
        return f"https://download.pytorch.org/whl/cu{self.cuda.replace('.', '')}"


# In order of preference. The first is the one that PyPI has.
BUILDS = (
    Build("13.0", 580, range(75, 1000)),
    Build("12.6", 525, range(50, 100)),
    Build("12.9", 525, range(75, 1000)),
)


class NvidiaDriver(NamedTuple):
    """The driver's version and each GPU's name and capability, or nvidia-smi's `complaint`."""

    version: str = ""
    gpus: tuple[tuple[str, int], ...] = ()
    complaint: str = ""

    @classmethod
    def detect(cls) -> "NvidiaDriver":
        try:
            done = subprocess.run(_QUERY, capture_output=True, text=True, timeout=60)
        except subprocess.TimeoutExpired:
            return cls(complaint="nvidia-smi does not answer")
        except OSError:
            return cls()
        lines = csv.reader(done.stdout.splitlines(), skipinitialspace=True)
        rows = [row for row in lines if len(row) == 3 and re.fullmatch(r"\d+\.\d", row[2])]
        if not rows:
            said = (done.stdout + done.stderr).strip().partition("\n")[0]
            return cls(complaint="" if said == "No devices were found" else said)
        return cls(rows[0][1], tuple((name, int(sm.replace(".", ""))) for name, _, sm in rows))

    def build(self) -> Build | None:
        """The build of PyTorch that can use the most of these GPUs."""

        def served(build: Build) -> int:
            recent = int(self.version.partition(".")[0] or 0) >= build.least_driver
            return recent * sum(sm in build.capabilities for _, sm in self.gpus)

        return max(filter(served, BUILDS), key=served, default=None)


def remedy(driver: NvidiaDriver, version: str, cuda: str | None) -> str:
    """What to do about a GPU that fails with this `version` of PyTorch, built for `cuda`."""
    build, least = driver.build(), BUILDS[0].least_driver
    if build is None:
        return f"Install NVIDIA's driver {least} or later, restart, and check with `nvidia-smi`."
    if build.cuda == cuda:
        return "Check the GPU with `nvidia-smi`, and restart the machine if its driver is new."
    return (
        f"Install the build for CUDA {build.cuda}: pip install --index-url {build.url} "
        f"torch=={version.partition('+')[0]}+{build.url.rpartition('/')[2]}"
    )


def install(constraints: Path, index: str | None) -> None:
    """Install only PyTorch from `index`. Its dependencies come from PyPI, with the project."""
    if not index:
        build = NvidiaDriver.detect().build()
        if build is None:
            return
        index = "" if build == BUILDS[0] else build.url
    note = Path(sys.prefix, "torch-index.txt")
    installed = [found.name for found in metadata.distributions()]
    if index == (note.read_text() if note.exists() else "") and ("torch" in installed or not index):
        return
    pip = [sys.executable, "-m", "pip", "--quiet"]
    # The libraries of two CUDA releases overwrite each other's files.
    if old := [name for name in installed if re.fullmatch(r"torch|(nvidia|cuda)[-_].*", name)]:
        subprocess.run([*pip, "uninstall", "--yes", *old], check=True)
    if index:
        print(f"Installing PyTorch from {index}", flush=True)
        options = ["--no-deps", "--constraint", str(constraints), "--index-url", index]
        if subprocess.run([*pip, "install", *options, "torch"]).returncode:
            sys.exit(f"Cannot install PyTorch from {index}. Name another index in cluster.yaml.")
    note.write_text(index)


if __name__ == "__main__":
    install(Path(sys.argv[1]), os.environ.get("EEG_SWEEP_TORCH_INDEX") or "".join(sys.argv[2:]))
