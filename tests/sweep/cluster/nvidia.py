"""What NVIDIA's tools and PyTorch's CUDA builds reply, for machines that have neither."""

import os

V100 = "Tesla V100-SXM2-16GB, 580.65.06, 7.0"
MISMATCH = (
    "Failed to initialize NVML: Driver/library version mismatch\nNVML library version: 580.65"
)
NO_KERNEL = (
    "CUDA error: no kernel image is available for execution on the device\n"
    "CUDA kernel errors might be asynchronously reported at some other API call, so the "
    "stacktrace below might be incorrect.\nFor debugging consider passing CUDA_LAUNCH_BLOCKING=1"
)
OLD_DRIVER = (
    "The NVIDIA driver on your system is too old (found version 12020). Please update your GPU "
    "driver by downloading and installing a new version from the URL: "
    "http://www.nvidia.com/Download/index.aspx"
)


# In the format that NVIDIA's MIG user guide shows for `nvidia-smi -L`.
LISTING = """GPU 0: A100-SXM4-40GB (UUID: GPU-u0)
  MIG 3g.20gb     Device  0: (UUID: MIG-aa)
  MIG 1c.2g.10gb  Device  1: (UUID: MIG-bb)
  MIG 1c.2g.10gb  Device  2: (UUID: MIG-cc)
GPU 1: A100-SXM4-40GB (UUID: GPU-u1)
GPU 2: A100-SXM4-40GB (UUID: GPU-u2)"""
MODES = "GPU-u0, Default, Enabled\nGPU-u1, Default, Disabled\nGPU-u2, Default, Enabled"
BUSY = "CUDA error: CUDA-capable device(s) is/are busy or unavailable"


def path_with_smi(folder, reply, listing="", modes=""):
    """A PATH on which nvidia-smi gives these replies: to `-L`, about modes, and to all else."""
    folder.mkdir(exist_ok=True)
    replies = {"-L": listing, "*compute_mode*": modes, "*": reply}
    cases = "".join(f"{asked}) cat <<'END'\n{text}\nEND\n;;\n" for asked, text in replies.items())
    (folder / "nvidia-smi").write_text(f'#!/bin/sh\ncase "$1" in\n{cases}esac\n')
    (folder / "nvidia-smi").chmod(0o755)
    return f"{folder}{os.pathsep}{os.environ['PATH']}"
