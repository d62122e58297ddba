"""The part of a node that one trial or fold gets: choosing it, and keeping to it."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from data.errors import InputError
from sweep.cluster.capacity import GIB, Capacity, Share, fraction

if TYPE_CHECKING:
    import torch

# What a process takes on a card before its first tensor.
_CUDA_CONTEXT = GIB // 2
# Room for the allocator's fragments and cuDNN's workspace.
_HEADROOM = 1.3
_MOST_JOBS_A_GPU = 16


def choose(
    capacity: Capacity,
    *,
    gpus_per_trial: float | str,
    cpus_per_trial: float,
    memory: Callable[[], int],
) -> Share:
    """The share of one job. `memory` gives a training step's bytes, and is called only if needed.

    Ray waits for ever on a request that no node can meet, so that is refused here.
    """
    if gpus_per_trial != "auto":
        gpus = float(gpus_per_trial)
    else:
        gpus = _automatic(capacity, cpus_per_trial, memory()) if capacity.gpus else 0
    if gpus and not 0.001 <= gpus <= 1:
        raise InputError(
            f"--gpus-per-trial is {gpus:g}, but a job trains on one GPU. "
            "Give a fraction from 0.001 to 1, 0 for CPUs, or 'auto'."
        )
    share = Share(cpus_per_trial, gpus)
    if not capacity.slots(share):
        remedy = (
            "Use --gpus-per-trial auto, which takes CPUs when there is no GPU."
            if gpus and not capacity.gpus
            else "Lower resources.cpus_per_trial."
        )
        raise InputError(f"No node can give a job {share}: there is {capacity}. {remedy}")
    return share


def _automatic(capacity: Capacity, cpus: float, step: int) -> float:
    nodes = [node for node in capacity.nodes if node.gpus]
    card = min(node.card for node in nodes)
    if step / 2 > card:  # measured in float32, which mixed precision can halve at best
        raise InputError(
            f"A training step needs about {step / GIB:.1f} GiB, and the smallest GPU has "
            f"{card / GIB:.1f} GiB. Lower the batch size, or use --gpus-per-trial 0."
        )
    by_memory = int(card / (step * _HEADROOM + _CUDA_CONTEXT))
    # Ray fills one card before the next: with shares smaller than the CPUs can feed, some idle.
    by_cpus = max(math.ceil(node.cpus / cpus / node.gpus) for node in nodes)
    return fraction(min(by_memory, by_cpus, _MOST_JOBS_A_GPU))


def claim(share: Share) -> "torch.device":
    """In a worker: keep to the share's threads and GPU memory, and return the device to use."""
    import torch
    from threadpoolctl import threadpool_limits

    threads = max(1, int(share.cpus))
    threadpool_limits(threads)
    torch.set_num_threads(threads)
    if not share.gpus or not torch.cuda.is_available():
        return torch.device("cpu")
    # Ray shows a worker its own card alone. Its fractions are bookkeeping: this is the cap.
    context = _CUDA_CONTEXT / torch.cuda.get_device_properties(0).total_memory
    cap = 1.0 if share.gpus == 1 else max(share.gpus - context, share.gpus / 2)
    torch.cuda.empty_cache()
    torch.cuda.set_per_process_memory_fraction(cap, 0)
    return torch.device("cuda", 0)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether a GPU ran out of memory, also when Ray or a library has wrapped the error."""
    import torch

    signs = ("CUDA out of memory", "CUDA error: out of memory", "_STATUS_ALLOC_FAILED")
    if isinstance(error, torch.OutOfMemoryError) or any(sign in str(error) for sign in signs):
        return True
    cause = getattr(error, "cause", None) or error.__cause__
    return isinstance(cause, BaseException) and is_out_of_memory(cause)
