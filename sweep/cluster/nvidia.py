"""Asks nvidia-smi how the GPUs are set up: their compute mode, and their MIG devices.

MIG (Multi-Instance GPU) divides a GPU into devices that CUDA addresses by UUID. Ray counts only
physical GPUs, so it must be told of the devices. Cluster files start Ray through this module:

    python -m sweep.cluster.nvidia ray start ...
"""

import csv
import os
import re
import subprocess
import sys
from dataclasses import dataclass

_GPU = re.compile(r"GPU (\d+): (.+?) \(UUID: (GPU-[^)]+)\)")
# The profile is as in 3g.20gb, or 1c.3g.20gb for one of several devices that share that memory.
_MIG = re.compile(r"\s+MIG ((?:(\d+)c\.)?(\d+)g\.\S+)\s+Device\s+\d+: \(UUID: (MIG-[^)]+)\)")
_MODES = "--query-gpu=uuid,compute_mode,mig.mode.current", "--format=csv,noheader"


@dataclass(frozen=True)
class NvidiaDevice:
    """A whole GPU, or one MIG device."""

    uuid: str
    name: str
    # The index and the UUID of the physical GPU.
    index: str
    parent: str
    # nvidia-smi's word: Default, Exclusive_Process or Prohibited.
    compute_mode: str = "Default"
    # Whether the physical GPU is in MIG mode. CUDA can then use only its MIG devices.
    mig_mode: bool = False
    # The part of the memory that CUDA reports which is this device's to use.
    memory_fraction: float = 1.0

    def is_named(self, name: str) -> bool:
        """Whether an entry of CUDA_VISIBLE_DEVICES means it. A UUID may be cut short there."""
        uuids = self.uuid, self.parent
        return name == self.index or (len(name) > 4 and any(u.startswith(name) for u in uuids))


def list_devices() -> list[NvidiaDevice]:
    """Each GPU, except that one with MIG devices is replaced by them."""
    rows = csv.reader(_ask(*_MODES), skipinitialspace=True)
    modes = {row[0]: row[1:] for row in rows if len(row) == 3}
    devices: dict[str, NvidiaDevice] = {}
    index = name = parent = mode = ""
    for line in _ask("-L"):
        if found := _GPU.match(line):
            index, name, parent = found.groups()
            mode, mig = modes.get(parent, ("Default", ""))
            devices[parent] = NvidiaDevice(parent, name, index, parent, mode, mig == "Enabled")
        elif found := _MIG.match(line):
            profile, own, shared, uuid = found.groups()
            devices.pop(parent, None)
            fraction = int(own or shared) / int(shared)
            title = f"{name} MIG {profile}"
            devices[uuid] = NvidiaDevice(uuid, title, index, parent, mode, True, fraction)
    return list(devices.values())


def visible_with_mig(devices: list[NvidiaDevice]) -> list[NvidiaDevice]:
    """The devices that CUDA_VISIBLE_DEVICES allows, or none unless one of them is in MIG mode."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        names = [name.strip() for name in visible.split(",")]
        devices = list(dict.fromkeys(d for name in names for d in devices if d.is_named(name)))
    return devices if any(device.mig_mode for device in devices) else []


def mig_environment() -> dict[str, str]:
    """The variable that makes Ray hand out MIG devices as GPUs. It is empty if there are none."""
    uuids = [device.uuid for device in visible_with_mig(list_devices())]
    return {"CUDA_VISIBLE_DEVICES": ",".join(uuids)} if uuids else {}


def count(environment: dict[str, str]) -> int | None:
    """Ray's `num_gpus` for a `mig_environment`. With None, Ray counts the GPUs itself."""
    return len(environment["CUDA_VISIBLE_DEVICES"].split(",")) if environment else None


def _ask(*arguments: str) -> list[str]:
    try:
        done = subprocess.run(
            ["nvidia-smi", *arguments], capture_output=True, text=True, timeout=60
        )
    except (OSError, subprocess.TimeoutExpired):  # `builds.NvidiaDriver` reports the cause.
        return []
    return done.stdout.splitlines()


if __name__ == "__main__":
    mig = mig_environment()
    command = sys.argv[1:] + ([f"--num-gpus={count(mig)}"] if mig else [])
    os.execvpe(command[0], command, os.environ | mig)
