"""What trials and folds have in common on Ray: the cohort, and a share of a node for each."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from data import store
from data.cohort import Cohort
from data.errors import InputError
from sweep.cluster import footprint, shares
from sweep.cluster.capacity import Capacity, Node
from sweep.cluster.requirements import Requirement
from sweep.cluster.shares import Need, Share
from sweep.display.terminal import say
from sweep.record.storage import digest
from sweep.settings.schema import Resources
from sweep.training.job import Job
from sweep.training.layout import Layout

CAPACITY_SECONDS = 10.0


@dataclass(frozen=True)
class SharedCohort:
    """The store's file on one machine; on a cluster, an object of which a node holds one copy."""

    location: Any

    def open(self) -> Cohort:
        return _open(self.location)


@cache
def _open(location: Any) -> Cohort:
    if isinstance(location, Path):
        return store.load(location)
    import ray

    return ray.get(location)


def admit(nodes: Iterable[Node]) -> None:
    """Warn of the cards that are set aside, and refuse nodes that cannot run the study."""
    problems: list[str] = []
    for node in nodes:
        problems += node.problems
        for warning in node.warnings():
            say(f"Warning: {warning}")
    if problems:
        raise InputError("\n".join(problems))


class Allotment:
    """Gives each job its share of `capacity`."""

    def __init__(self, resources: Resources, cohort: Cohort, capacity: Capacity) -> None:
        self.resources, self.capacity, self._cohort = resources, capacity, cohort
        self._memory: dict[str, int] = {}
        self._offers: dict[Need, list[Share]] = {}

    def share(self, job: Job) -> Share:
        """The job's share of the roomiest card, or of the CPUs."""
        return shares.choose(
            self.capacity,
            gpus_per_trial=self.resources.gpus_per_trial,
            cpus_per_trial=self.resources.cpus_per_trial,
            memory=lambda: self.memory(job),
        )

    def memory(self, job: Job) -> int:
        """The bytes of one training step on a GPU."""
        key = digest(job.network.identity, job.params)
        if key not in self._memory:
            network = job.network.build(Layout.of(self._cohort), job.params)
            batch = (job.params["batch_size"], *self._cohort.x.shape[1:])
            self._memory[key] = footprint.measure(network, batch)
        return self._memory[key]

    def slots(self, share: Share) -> int:
        """How many jobs with that need can run at once, on all cards."""
        room = max(1, shares.slots(self.capacity, share.need))
        return min(room, self.resources.parallel or room)

    def offers(self, need: Need) -> list[Share]:
        if need not in self._offers:
            self._offers[need] = shares.offers(self.capacity, need)
        return self._offers[need]

    def places(self, need: Need) -> list[Share]:
        """Where a job with that need may run, or else wait."""
        return self.offers(need) or [shares.elsewhere(self.capacity, need)]

    def place(self, need: Need, taken: Sequence[Share]) -> Share | None:
        """The emptiest place for one more job. None if they are full, and no node may join."""
        first = self.places(need)[0]
        if first.among:
            loads = {share: shares.load(share, taken) for share in self.places(need)}
            if min(loads.values()) < 1.001:
                return min(loads, key=loads.__getitem__)
            first = next((share for share in loads if share.card is None), first)
        elif not first.gpus or first not in taken:
            return first
        return first if self.capacity.absent and len(taken) < self.slots(first) else None


class Workers(Allotment):
    """The connected Ray, as one study sees it.

    `machine` is the capacity of a private Ray, which never changes. `models` must load on
    every node of any other.
    """

    def __init__(
        self,
        resources: Resources,
        cohort: Cohort,
        *,
        local: bool,
        machine: Capacity | None = None,
        models: Sequence[Requirement] = (),
    ) -> None:
        import ray

        self._fixed, self._models = machine is not None, None if local else models
        self._known: tuple[Node, ...] = ()
        self._stranded: set[Need] = set()
        self.resources = resources
        super().__init__(resources, cohort, machine or self._survey())
        self.cohort = SharedCohort(cohort.path if local and cohort.path else ray.put(cohort))

    def call(self, function: Callable[..., Any], share: Share, *arguments: Any) -> Any:
        """Start one task. On a GPU its process ends with it, and leaves the card."""
        import ray

        remote = ray.remote(max_retries=0, max_calls=int(share.gpus > 0))(function)
        return remote.options(**share.options).remote(*arguments)

    def watch(self, need: Need) -> None:
        """Call while jobs wait. Ray would wait for a lost node in silence."""
        if self._fixed or time.monotonic() - self._looked < CAPACITY_SECONDS:
            return
        if shares.offers(self.look(), need):
            self._stranded.discard(need)
        elif need not in self._stranded:
            self._stranded.add(need)
            share = self.places(need)[0]
            say(f"No node is left that can give a job {share}. Waiting for one to join.")

    def look(self) -> Capacity:
        """Take note of nodes that came or went."""
        if self._fixed:
            return self.capacity
        now = self._survey()
        # With nothing left, jobs wait for a node like those that were there.
        enough = any(node.cpus >= self.resources.cpus_per_trial for node in now.nodes)
        if enough and (now.gpus or not self.capacity.gpus) and now != self.capacity:
            self.capacity, self._offers = now, {}
        return now

    def _survey(self) -> Capacity:
        now = Capacity.of_cluster(self.resources.gpus_per_trial, self._models, self._known)
        admit(node for node in now.nodes if node not in self._known)
        self._known, self._looked = now.nodes, time.monotonic()
        return now
