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
from sweep.cluster.cards import GIB, Card

if TYPE_CHECKING:
    import torch

# What a process takes on a card before its first tensor.
_CUDA_CONTEXT = GIB // 2
# Room for the allocator's fragments and cuDNN's workspace.
_HEADROOM = 1.3
_MOST_JOBS_A_GPU = 16
# Cards whose free memory is within this factor count as equally large.
_ALIKE = 1.1
_NODE = "ray.io/node-id"


def fraction(jobs: int) -> float:
    """The share that fits `jobs` on a card. Ray counts in ten-thousandths."""
    return 10_000 // max(1, jobs) / 10_000


def _jobs(gpus: float) -> int:
    return int(1 / gpus + 1e-6)


@dataclass(frozen=True)
class Need:
    """What a job asks for. With `gpus` None, as much of a card as holds the `step`'s bytes."""

    cpus: float
    gpus: float | None = 0
    step: int = 0
    # The least free memory of a card that is worth a try.
    least: float = 0

    def on(self, node: Node, card: Card) -> float:
        """Its fraction of the card, or 0 if it cannot run there."""
        if card.problem or card.free < max(self.least, _CUDA_CONTEXT) or node.cpus < self.cpus:
            return 0
        if self.gpus is not None:
            return self.gpus
        by_memory = int(card.free / (self.step * _HEADROOM + _CUDA_CONTEXT))
        # Ray fills one card before the next: with shares smaller than the CPUs can feed, some idle.
        by_cpus = math.ceil(node.cpus / self.cpus / len(node.usable))
        return fraction(min(by_memory, by_cpus, _MOST_JOBS_A_GPU))


@dataclass(frozen=True)
class Share:
    """CPUs, and a fraction of one GPU on the nodes that Ray's label selector `nodes` admits.

    Ray chooses the card, unless a node's cards differ: then it is `card`.
    """

    cpus: float
    gpus: float
    nodes: str = ""
    card: str | None = None
    # The cards that it may be on, with their nodes.
    among: tuple[tuple[Node, Card], ...] = field(default=(), compare=False, repr=False)
    need: Need = field(default=Need(1), compare=False, repr=False)

    @property
    def labels(self) -> dict[str, str]:
        """For Ray. No node has the second, which keeps Tune from reusing another card's actor."""
        labels = {_NODE: self.nodes} if self.nodes else {}
        return labels | ({} if self.card is None else {"eeg-sweep/card": f"!{self.card}"})

    @property
    def options(self) -> dict[str, Any]:
        """For a task or an actor."""
        return {"num_cpus": self.cpus, "num_gpus": self.gpus, "label_selector": self.labels}

    def larger(self) -> Need | None:
        """What to ask for after running out of GPU memory: twice as much, or a larger card."""
        if not self.gpus:
            return None
        size = min((card.free for _, card in self.among), default=math.inf)
        if self.gpus == 1:
            return Need(self.cpus, 1, least=size * _ALIKE)
        return Need(self.cpus, fraction(_jobs(self.gpus) // 2), least=size / _ALIKE)

    def __str__(self) -> str:
        return f"{self.cpus:g} CPU" + (f" and {self.gpus:g} GPU" if self.gpus else "")


def choose(
    capacity: Capacity,
    *,
    gpus_per_trial: float | str,
    cpus_per_trial: float,
    memory: Callable[[], int],
) -> Share:
    """A job's share of the roomiest card. `memory` gives a step's bytes, if they are needed.

    Ray waits for ever on a request that no node can meet, so that is refused here.
    """
    if gpus_per_trial != "auto":
        need = Need(cpus_per_trial, float(gpus_per_trial))
    elif capacity.gpus:
        step = memory()  # measured in float32, which mixed precision can halve at best
        need = Need(cpus_per_trial, None, step, least=step / 2)
    else:
        need = Need(cpus_per_trial)
    if need.gpus and not 0.001 <= need.gpus <= 1:
        raise InputError(
            f"--gpus-per-trial is {need.gpus:g}, but a job trains on one GPU. "
            "Give a fraction from 0.001 to 1, 0 for CPUs, or 'auto'."
        )
    if found := offers(capacity, need):
        return found[0]
    free = max((card.free for node in capacity.nodes for card in node.usable), default=math.inf)
    if need.gpus != 0 and free < max(need.least, _CUDA_CONTEXT):
        raise InputError(
            f"A training step needs about {(need.step + _CUDA_CONTEXT) / GIB:.1f} GiB, and no GPU "
            f"has more than {free / GIB:.1f} GiB free. Free a card, lower the batch size, or use "
            "--gpus-per-trial 0."
        )
    remedy = (
        "Use --gpus-per-trial auto, which takes CPUs when there is no GPU."
        if need.gpus and not capacity.gpus
        else "Lower resources.cpus_per_trial."
    )
    asked = Share(need.cpus, 1 if need.gpus is None else need.gpus)
    raise InputError(f"No node can give a job {asked}: there is {capacity}. {remedy}")


def offers(capacity: Capacity, need: Need) -> list[Share]:
    """Each share that would meet the need, the smallest fraction first.

    Nodes are named by leaving out the others, so that one that joins later can take the job.
    """
    if need.gpus == 0:
        fits = any(node.cpus >= need.cpus for node in capacity.nodes)
        return [Share(need.cpus, 0, need=need)] * fits
    found, alike = [], dict[float, list[Node]]()
    with_cards = [node for node in capacity.nodes if node.cards]
    for node in with_cards:
        fractions = [need.on(node, card) for card in node.cards]
        if len(set(fractions)) == 1:
            alike.setdefault(fractions[0], []).append(node)
            continue
        for card, gpus in zip(node.cards, fractions, strict=True):
            found.append(Share(need.cpus, gpus, node.id, card.id, ((node, card),), need))
    for gpus, nodes in alike.items():
        among = tuple((node, card) for node in nodes for card in node.cards)
        others = _except([node for node in with_cards if node not in nodes])
        found.append(Share(need.cpus, gpus, others, None, among, need))
    return sorted((share for share in found if share.gpus), key=lambda share: share.gpus)


def elsewhere(capacity: Capacity, need: Need) -> Share:
    """A share of a node that has yet to join."""
    others = _except([node for node in capacity.nodes if node.cards])
    return Share(need.cpus, 1 if need.gpus is None else need.gpus, others, need=need)


def _except(nodes: Sequence[Node]) -> str:
    return f"!in({','.join(node.id for node in nodes)})" if nodes else ""


def slots(capacity: Capacity, need: Need) -> int:
    """How many jobs to keep in flight.

    An absent node counts as the best one present: the jobs that wait for it are what makes an
    autoscaler add it.
    """

    def of(node: Node) -> int:
        by_cpus = int(node.cpus / need.cpus + 1e-6)
        fractions = filter(None, (need.on(node, card) for card in node.cards))
        return by_cpus if need.gpus == 0 else min(by_cpus, sum(map(_jobs, fractions)))

    present = list(map(of, capacity.nodes))
    return sum(present) + capacity.absent * max(present, default=0)


def load(share: Share, taken: Sequence[Share]) -> float:
    """How full the share's cards or their CPUs would be with it and those that are `taken`."""
    cpus = {node.id: node.cpus for node, _ in share.among}
    cards = {(node.id, card.id) for node, card in share.among}
    gpus_used = cpus_used = 0.0
    for other in (share, *taken):
        for node, card in other.among:  # it is as likely to be on one as on another
            gpus_used += other.gpus / len(other.among) * ((node.id, card.id) in cards)
            cpus_used += other.cpus / len(other.among) * (node.id in cpus)
    return max(gpus_used / len(cards), cpus_used / sum(cpus.values()))


def claim(share: Share) -> "torch.device":
    """In a worker: keep to the share's threads and GPU memory, and return the device to use."""
    # Ray shows every card to a job that asked for none, and Adam's step starts CUDA if it can.
    if not share.gpus or share.card is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = share.card or ""
    import torch
    from threadpoolctl import threadpool_limits

    threads = max(1, int(share.cpus))
    threadpool_limits(threads)
    torch.set_num_threads(threads)
    if not share.gpus or not torch.cuda.is_available():
        return torch.device("cpu")
    # A worker sees its own card alone. Ray's fractions are bookkeeping: this is the cap.
    about = torch.cuda.get_device_properties(0)
    known = (card.free for _, card in share.among if card.uuid == str(about.uuid))
    part = share.gpus * next(known, about.total_memory)
    cap = 1.0 if share.gpus == 1 else max(part - _CUDA_CONTEXT, part / 2) / about.total_memory
    gc.collect()  # what the last job in this process left
    torch.cuda.empty_cache()
    torch.cuda.set_per_process_memory_fraction(cap, 0)
    return torch.device("cuda", 0)


def own_device(machine: Node) -> "torch.device":
    """For a command that trains in its own process: the roomiest card that works, or the CPU."""
    import torch

    real = [card for card in machine.usable if card.uuid and card.free > _CUDA_CONTEXT]
    if not real:
        if torch.version.cuda:  # as in `claim`
            os.environ["CUDA_VISIBLE_DEVICES"] = ""
        return torch.device("cpu")
    device = torch.device("cuda", machine.cards.index(max(real, key=lambda card: card.free)))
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
