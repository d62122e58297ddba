"""What trials and folds have in common on Ray: the cohort, a share of a node, and retries."""

import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from data import store
from data.cohort import Cohort
from sweep.cluster import footprint, shares
from sweep.cluster.capacity import Capacity, Share
from sweep.display.terminal import say
from sweep.record.storage import digest
from sweep.settings.schema import Resources
from sweep.training.job import Job
from sweep.training.layout import Layout
from sweep.training.predictor import Diverged

# A job that loses its worker this often in a row is taken to be the cause.
MOST_LOSSES = 4
CAPACITY_SECONDS = 10.0


@dataclass(frozen=True)
class SharedCohort:
    """The store's file on one machine; on a cluster, an object of which a node holds one copy."""

    location: Any

    def open(self) -> Cohort:
        return _open(self.location)


@cache
def _open(location: Any) -> Cohort:
    import ray

    return store.load(location) if isinstance(location, Path) else ray.get(location)


@dataclass(frozen=True)
class Failure:
    message: str
    out_of_memory: bool = False
    worker_lost: bool = False

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, Diverged):
            return cls(str(error))
        return cls(f"{type(error).__name__}: {error}", shares.is_out_of_memory(error))


LOST = Failure("its worker died every time; the machine may be short of memory", worker_lost=True)


@dataclass
class Attempt:
    """One job's standing between tries."""

    name: str
    share: Share
    losses: int = 0

    def retry(self, failure: Failure) -> bool:
        """Decide whether to try again, and say so. The batch size never changes."""
        if failure.out_of_memory and (larger := self.share.larger()):
            say(f"{self.name} ran out of memory. Trying again with {larger}.")
            self.share = larger
            return True
        self.losses += failure.worker_lost
        if failure.worker_lost and self.losses < MOST_LOSSES:
            say(f"{self.name} lost its worker. Trying again.")
            return True
        say(f"{self.name} failed: {failure.message}")
        return False


class Allotment:
    """Gives each job its share of `capacity`."""

    def __init__(self, resources: Resources, cohort: Cohort, capacity: Capacity) -> None:
        self.resources, self.capacity, self._cohort = resources, capacity, cohort
        self._memory: dict[str, int] = {}

    def share(self, job: Job) -> Share:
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
        room = self.capacity.slots(share)
        return min(room, self.resources.parallel or room)


class Workers(Allotment):
    """The connected Ray, as one study sees it."""

    def __init__(self, resources: Resources, cohort: Cohort, *, local: bool) -> None:
        import ray

        super().__init__(resources, cohort, Capacity.of_cluster())
        self.cohort = SharedCohort(cohort.path if local and cohort.path else ray.put(cohort))
        self._checked, self._stranded = time.monotonic(), False

    def watch(self, share: Share) -> None:
        """Take note of nodes that came or went. Ray would wait for a lost one in silence."""
        if time.monotonic() - self._checked < CAPACITY_SECONDS:
            return
        self._checked, now = time.monotonic(), Capacity.of_cluster()
        if now.slots(share):
            self.capacity = now
        elif not self._stranded:
            say(f"No node is left that can give a job {share}. Waiting for one to join.")
        self._stranded = not now.slots(share)
