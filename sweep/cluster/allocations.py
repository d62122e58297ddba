"""The part of a node that one trial or fold gets: what it needs, where, and keeping to it."""

import gc
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from data.errors import InputError
from sweep.cluster.capacity import Capacity, Node
from sweep.cluster.gpus import GIB, Gpu

if TYPE_CHECKING:
    import torch

# What a process takes on a GPU before its first tensor.
_CUDA_CONTEXT = GIB // 2
# Room for the allocator's fragments and cuDNN's workspace.
_HEADROOM = 1.3
_MOST_JOBS_PER_GPU = 16
# GPUs whose free memory is within this factor count as equally large.
_ALIKE = 1.1
_NODE = "ray.io/node-id"


def fraction(jobs: int) -> float:
    """The share that fits `jobs` on a GPU. Ray counts in ten-thousandths."""
    return 10_000 // max(1, jobs) / 10_000


def _jobs(gpus: float) -> int:
    return int(1 / gpus + 1e-6)


@dataclass(frozen=True)
class ResourceRequest:
    """What a job asks for. With `gpus` None, as much of a GPU as holds the `step`'s bytes."""

    cpus: float
    gpus: float | None = 0
    step: int = 0
    # The least free memory of a GPU that is worth a try.
    least: float = 0

    def on(self, node: Node, gpu: Gpu) -> float:
        """Its fraction of the GPU, or 0 if it cannot run there."""
        if gpu.problem or gpu.free < max(self.least, _CUDA_CONTEXT) or node.cpus < self.cpus:
            return 0
        if self.gpus is not None:
            return self.gpus
        by_memory = int(gpu.free / (self.step * _HEADROOM + _CUDA_CONTEXT))
        # Ray fills one GPU before the next: with shares smaller than the CPUs can feed, some idle.
        by_cpus = math.ceil(node.cpus / self.cpus / len(node.usable))
        return fraction(min(by_memory, by_cpus, _MOST_JOBS_PER_GPU))


@dataclass(frozen=True)
class Allocation:
    """CPUs, and a fraction of one GPU on the nodes that Ray's label selector `nodes` admits.

    Ray chooses the GPU, unless a node's GPUs differ: then it is `gpu`.
    """

    cpus: float
    gpus: float
    nodes: str = ""
    gpu: str | None = None
    # The GPUs that it may be on, with their nodes.
    among: tuple[tuple[Node, Gpu], ...] = field(default=(), compare=False, repr=False)
    request: ResourceRequest = field(default=ResourceRequest(1), compare=False, repr=False)

    @property
    def labels(self) -> dict[str, str]:
        """For Ray. No node has the second, which keeps Tune from reusing another GPU's actor."""
        labels = {_NODE: self.nodes} if self.nodes else {}
        return labels | ({} if self.gpu is None else {"eeg-sweep/gpu": f"!{self.gpu}"})

    @property
    def options(self) -> dict[str, Any]:
        """For a task or an actor."""
        return {"num_cpus": self.cpus, "num_gpus": self.gpus, "label_selector": self.labels}

    def larger(self) -> ResourceRequest | None:
        """What to ask for after running out of GPU memory: twice as much, or a larger GPU."""
        if not self.gpus:
            return None
        size = min((gpu.free for _, gpu in self.among), default=math.inf)
        if self.gpus == 1:
            return ResourceRequest(self.cpus, 1, least=size * _ALIKE)
        return ResourceRequest(self.cpus, fraction(_jobs(self.gpus) // 2), least=size / _ALIKE)

    def __str__(self) -> str:
        return f"{self.cpus:g} CPU" + (f" and {self.gpus:g} GPU" if self.gpus else "")


def choose(
    capacity: Capacity,
    *,
    gpus_per_trial: float | str,
    cpus_per_trial: float,
    memory: Callable[[], int],
) -> Allocation:
    """A job's share of the roomiest GPU. `memory` gives a step's bytes, if they are needed.

    Ray waits for ever on a request that no node can meet, so that is refused here.
    """
    if gpus_per_trial != "auto":
        request = ResourceRequest(cpus_per_trial, float(gpus_per_trial))
    elif capacity.gpus:
        step = memory()  # measured in float32, which mixed precision can halve at best
        request = ResourceRequest(cpus_per_trial, None, step, least=step / 2)
    else:
        request = ResourceRequest(cpus_per_trial)
    if request.gpus and not 0.001 <= request.gpus <= 1:
        raise InputError(
            f"--gpus-per-trial is {request.gpus:g}, but a job trains on one GPU. "
            "Give a fraction from 0.001 to 1, 0 for CPUs, or 'auto'."
        )
    if found := offers(capacity, request):
        return found[0]
    free = max((gpu.free for node in capacity.nodes for gpu in node.usable), default=math.inf)
    if request.gpus != 0 and free < max(request.least, _CUDA_CONTEXT):
        raise InputError(
            f"A training step needs about {(request.step + _CUDA_CONTEXT) / GIB:.1f} GiB, and no "
            f"GPU has more than {free / GIB:.1f} GiB free. Free a GPU, lower the batch size, or "
            "use --gpus-per-trial 0."
        )
    remedy = (
        "Use --gpus-per-trial auto, which takes CPUs when there is no GPU."
        if request.gpus and not capacity.gpus
        else "Lower resources.cpus_per_trial."
    )
    asked = Allocation(request.cpus, 1 if request.gpus is None else request.gpus)
    raise InputError(f"No node can give a job {asked}: there is {capacity}. {remedy}")


def offers(capacity: Capacity, request: ResourceRequest) -> list[Allocation]:
    """Each share that would meet the need, the smallest fraction first.

    Nodes are named by leaving out the others, so that one that joins later can take the job.
    """
    if request.gpus == 0:
        fits = any(node.cpus >= request.cpus for node in capacity.nodes)
        return [Allocation(request.cpus, 0, request=request)] * fits
    found, alike = [], dict[float, list[Node]]()
    with_gpus = [node for node in capacity.nodes if node.gpus]
    for node in with_gpus:
        fractions = [request.on(node, gpu) for gpu in node.gpus]
        if len(set(fractions)) == 1:
            alike.setdefault(fractions[0], []).append(node)
            continue
        for gpu, gpus in zip(node.gpus, fractions, strict=True):
            found.append(Allocation(request.cpus, gpus, node.id, gpu.id, ((node, gpu),), request))
    for gpus, nodes in alike.items():
        among = tuple((node, gpu) for node in nodes for gpu in node.gpus)
        others = _except([node for node in with_gpus if node not in nodes])
        found.append(Allocation(request.cpus, gpus, others, None, among, request))
    return sorted(
        (allocation for allocation in found if allocation.gpus),
        key=lambda allocation: allocation.gpus,
    )


def elsewhere(capacity: Capacity, request: ResourceRequest) -> Allocation:
    """A share of a node that has yet to join."""
    others = _except([node for node in capacity.nodes if node.gpus])
    return Allocation(
        request.cpus, 1 if request.gpus is None else request.gpus, others, request=request
    )


def _except(nodes: Sequence[Node]) -> str:
    return f"!in({','.join(node.id for node in nodes)})" if nodes else ""


def slots(capacity: Capacity, request: ResourceRequest) -> int:
    """How many jobs to keep in flight.

    An absent node counts as the best one present: the jobs that wait for it are what makes an
    autoscaler add it.
    """

    def of(node: Node) -> int:
        by_cpus = int(node.cpus / request.cpus + 1e-6)
        fractions = filter(None, (request.on(node, gpu) for gpu in node.gpus))
        return by_cpus if request.gpus == 0 else min(by_cpus, sum(map(_jobs, fractions)))

    present = list(map(of, capacity.nodes))
    return sum(present) + capacity.absent * max(present, default=0)


def load(allocation: Allocation, taken: Sequence[Allocation]) -> float:
    """How full the share's GPUs or their CPUs would be with it and those that are `taken`."""
    cpus = {node.id: node.cpus for node, _ in allocation.among}
    gpus = {(node.id, gpu.id) for node, gpu in allocation.among}
    gpus_used = cpus_used = 0.0
    for other in (allocation, *taken):
        for node, gpu in other.among:  # it is as likely to be on one as on another
            gpus_used += other.gpus / len(other.among) * ((node.id, gpu.id) in gpus)
            cpus_used += other.cpus / len(other.among) * (node.id in cpus)
    return max(gpus_used / len(gpus), cpus_used / sum(cpus.values()))


def claim(allocation: Allocation) -> "torch.device":
    """In a worker: keep to the share's threads and GPU memory, and return the device to use."""
    # Ray shows every GPU to a job that asked for none, and Adam's step starts CUDA if it can.
    if not allocation.gpus or allocation.gpu is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = allocation.gpu or ""
    import torch
    from threadpoolctl import threadpool_limits

    threads = max(1, int(allocation.cpus))
    threadpool_limits(threads)
    torch.set_num_threads(threads)
    if not allocation.gpus or not torch.cuda.is_available():
        return torch.device("cpu")
    # A worker sees its own GPU alone. Ray's fractions are bookkeeping: this is the cap.
    about = torch.cuda.get_device_properties(0)
    known = (gpu.free for _, gpu in allocation.among if gpu.uuid == str(about.uuid))
    part = allocation.gpus * next(known, about.total_memory)
    cap = 1.0 if allocation.gpus == 1 else max(part - _CUDA_CONTEXT, part / 2) / about.total_memory
    gc.collect()  # what the last job in this process left
    torch.cuda.empty_cache()
    torch.cuda.set_per_process_memory_fraction(cap, 0)
    return torch.device("cuda", 0)


def own_device(machine: Node) -> "torch.device":
    """For a command that trains in its own process: the roomiest GPU that works, or the CPU."""
    import torch

    real = [gpu for gpu in machine.usable if gpu.uuid and gpu.free > _CUDA_CONTEXT]
    if not real:
        if torch.version.cuda:  # as in `claim`
            os.environ["CUDA_VISIBLE_DEVICES"] = ""
        return torch.device("cpu")
    device = torch.device("cuda", machine.gpus.index(max(real, key=lambda gpu: gpu.free)))
    torch.cuda.set_device(device)
    return device


@contextmanager
def threads(cpus: float) -> Iterator[None]:
    """In the driver: compute as a worker with so many CPUs would, and leave no trace of it."""
    import torch
    from threadpoolctl import threadpool_limits

    before = torch.get_num_threads()
    with threadpool_limits(int(cpus)), torch.random.fork_rng(devices=[]):
        torch.set_num_threads(int(cpus))
        try:
            yield
        finally:
            torch.set_num_threads(before)
