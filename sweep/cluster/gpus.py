"""A machine's GPUs: whether PyTorch can compute on each, and how much of its memory is free."""

import json
import os
import subprocess
import sys
from dataclasses import asdict, dataclass, replace

from data.errors import InputError
from sweep.cluster import builds, code

GIB = 2**30
_PATIENCE = 180


@dataclass(frozen=True)
class Gpu:
    # The GPU's name in CUDA_VISIBLE_DEVICES.
    id: str
    name: str = ""
    total: int = 0
    free: int = 0
    uuid: str = ""
    # Why the GPU cannot be used, and the remedy. It is empty for a GPU that works.
    problem: str = ""


def logical_gpus() -> int | None:
    """How many GPUs a private Ray should pretend to have, to try out packing without any."""
    count = os.environ.get("EEG_SWEEP_LOGICAL_GPUS")
    if count and not count.isdecimal():
        raise InputError(f"EEG_SWEEP_LOGICAL_GPUS is '{count}'. Set it to a whole number.")
    return int(count) if count else None


def simulated_gpus(count: int) -> tuple[Gpu, ...]:
    """GPUs that Ray schedules as real ones, while their jobs train on the CPU."""
    return tuple(Gpu(str(index), "simulated", 16 * GIB, 16 * GIB) for index in range(count))


def detect_gpus() -> tuple[Gpu, ...]:
    """Try each GPU in another process, so that this one neither holds memory there nor hangs."""
    import torch

    if (count := logical_gpus()) is not None:
        return simulated_gpus(count)
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles"):
        return ()
    count = torch.cuda.device_count()  # which asks NVML, and starts no CUDA
    driver = builds.NvidiaDriver.detect()
    remedy = builds.remedy(driver, torch.__version__, torch.version.cuda)
    if not count:
        cause = "PyTorch cannot see it" if torch.version.cuda else "this PyTorch has no CUDA"
        names = [name for name, _ in driver.gpus] or [""] * bool(driver.complaint)
        problem = f"{driver.complaint.rstrip('.') or cause}. {remedy}"
        return tuple(Gpu(str(index), name, problem=problem) for index, name in enumerate(names))
    path = os.pathsep.join(filter(None, [str(code.ROOT), os.environ.get("PYTHONPATH")]))
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__, remedy],
            env={**os.environ, "PYTHONPATH": path},
            capture_output=True,
            timeout=_PATIENCE,
            check=True,
        )
    except subprocess.SubprocessError as error:
        cause = "hangs" if isinstance(error, subprocess.TimeoutExpired) else "crashes"
        return tuple(Gpu(_id(i), problem=f"CUDA {cause} on start. {remedy}") for i in range(count))
    return tuple(Gpu(**gpu) for gpu in json.loads(done.stdout.splitlines()[-1]))


def _id(index: int) -> str:
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",")[index].strip() if visible else str(index)


def _try(index: int, remedy: str) -> Gpu:
    """Launch a kernel on the GPU. A build with no kernels for it fails only at that point."""
    import torch

    gpu = Gpu(_id(index))
    try:
        about = torch.cuda.get_device_properties(index)
        gpu = Gpu(gpu.id, about.name, about.total_memory, uuid=str(about.uuid))
        torch.ones(1, device=f"cuda:{index}").add(1).item()
        return replace(gpu, free=torch.cuda.mem_get_info(index)[0])
    except Exception as error:
        if "out of memory" in str(error):  # The GPU works, but others hold all of its memory.
            return gpu
        cause = str(error).strip().partition("\n")[0].partition(" Please ")[0].rstrip(".")
        return replace(gpu, problem=f"{cause}. {remedy}")


if __name__ == "__main__":
    import torch

    print(json.dumps([asdict(_try(i, sys.argv[1])) for i in range(torch.cuda.device_count())]))
