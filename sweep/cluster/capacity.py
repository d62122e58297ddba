"""What a machine or a cluster has to offer, and the share of it that a job takes."""

import os
from dataclasses import dataclass, replace

from sweep.cluster.fleet import Fleet
from sweep.cluster.runtime import logical_gpus
from sweep.display.terminal import say

GIB = 2**30
# The size assumed of a GPU that Ray counts but CUDA does not see.
LOGICAL_CARD = 16 * GIB

# By Ray's node id. Asking starts a process that imports PyTorch, and a study looks often.
_smallest_cards: dict[str, int] = {}


@dataclass(frozen=True)
class Share:
    """CPUs, and a fraction of one GPU."""

    cpus: float
    gpus: float

    def larger(self) -> "Share | None":
        """The share to retry with after running out of GPU memory, if there is one."""
        if not 0 < self.gpus < 1:
            return None
        return replace(self, gpus=fraction(int(1 / self.gpus + 1e-6) // 2))

    def __str__(self) -> str:
        return f"{self.cpus:g} CPU" + (f" and {self.gpus:g} GPU" if self.gpus else "")


def fraction(jobs: int) -> float:
    """The share that fits `jobs` on a card. Ray counts in ten-thousandths."""
    return 10_000 // max(1, jobs) / 10_000


@dataclass(frozen=True)
class Node:
    """One machine. `card` is the memory of its smallest GPU, in bytes."""

    cpus: float
    gpus: int = 0
    card: int = 0

    def slots(self, share: Share) -> int:
        by_cpu = int(self.cpus / share.cpus + 1e-6)
        if not share.gpus:
            return by_cpu
        return min(by_cpu, self.gpus * int(1 / share.gpus + 1e-6))


@dataclass(frozen=True)
class Capacity:
    """The nodes that are up, and the number that may still join."""

    nodes: tuple[Node, ...]
    absent: int = 0

    @classmethod
    def of_machine(cls) -> "Capacity":
        """This machine, without starting Ray."""
        affinity = getattr(os, "sched_getaffinity", None)
        cpus = len(affinity(0)) if affinity else os.cpu_count() or 1
        cards = _cards()
        gpus = len(cards) if (logical := logical_gpus()) is None else logical
        return cls((Node(cpus, gpus, min(cards, default=LOGICAL_CARD) if gpus else 0),))

    @classmethod
    def of_cluster(cls) -> "Capacity":
        """The connected Ray. Each node that has GPUs is asked once for their size."""
        import ray

        alive = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
        with_gpus = [key for key, resources in alive.items() if resources.get("GPU")]
        _probe([key for key in with_gpus if key not in _smallest_cards])
        nodes = tuple(
            Node(has.get("CPU", 0), int(has.get("GPU", 0)), _smallest_cards.get(key, 0))
            for key, has in alive.items()
        )
        return cls(nodes, absent=max(0, Fleet.promised().most + 1 - len(nodes)))

    @property
    def cpus(self) -> float:
        return sum(node.cpus for node in self.nodes)

    @property
    def gpus(self) -> int:
        return sum(node.gpus for node in self.nodes)

    def slots(self, share: Share) -> int:
        """How many jobs to keep in flight.

        An absent node counts as the best one present: the jobs that wait for it are what
        makes an autoscaler add it.
        """
        present = [node.slots(share) for node in self.nodes]
        return sum(present) + self.absent * max(present)

    def __str__(self) -> str:
        counts = (len(self.nodes), "node"), (self.cpus, "CPU"), (self.gpus, "GPU")
        return ", ".join(f"{n:g} {noun}{'' if n == 1 else 's'}" for n, noun in counts)


def _probe(node_ids: list[str]) -> None:
    if logical_gpus():
        _smallest_cards.update(dict.fromkeys(node_ids, LOGICAL_CARD))
        return
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy as On

    # Soft, so that a node that is lost meanwhile does not fail the study.
    ask = ray.remote(num_cpus=0, max_calls=1)(_cards)
    answers = ray.get([ask.options(scheduling_strategy=On(key, True)).remote() for key in node_ids])
    if not all(answers):
        say(
            "Warning: Ray counts GPUs that PyTorch cannot use, so their jobs train on the CPU. "
            "Check that NVIDIA's driver suits PyTorch's CUDA build."
        )
    for key, cards in zip(node_ids, answers, strict=True):
        _smallest_cards[key] = min(cards, default=LOGICAL_CARD)


def _cards() -> list[int]:
    """The memory of each GPU that PyTorch can use here."""
    import torch

    count = torch.cuda.device_count()
    return [torch.cuda.get_device_properties(index).total_memory for index in range(count)]
