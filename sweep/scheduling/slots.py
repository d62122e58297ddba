"""The actors that a study holds, and the Ray calls that start jobs and fetch their messages.

On CPUs, Ray reuses a process from one task to the next. A process that has started CUDA keeps its
GPU whatever Ray assigns it next, so on a GPU it must be an actor. Tune's trials are actors too.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import ray
from ray.exceptions import RayError

from sweep.cluster.allocations import Allocation, ResourceRequest
from sweep.cluster.failures import Failure
from sweep.cluster.workers import Workers
from sweep.scheduling.execution import Call, is_last
from sweep.scheduling.worker import Started, Worker, run_task

if TYPE_CHECKING:
    from sweep.scheduling.tune_trials import TuneTrials


@dataclass(eq=False)
class Slot:
    """Room for one job: an actor of ours, that of a Tune `trial`, or with neither a Ray task."""

    allocation: Allocation
    actor: Any = None
    trial: Any = None
    where: Started | None = None
    # What the messages of its current job come from: a Tune trial, or a Ray generator.
    source: Any = None


class Slots:
    """While `tuning`, jobs run as Tune trials. Otherwise they run as tasks, in an actor if any."""

    def __init__(self, workers: Workers) -> None:
        self._workers, self.tuning = workers, False
        self._task, self._actor = ray.remote(max_retries=0)(run_task), ray.remote(Worker)
        self._tune: TuneTrials | None = None
        # No job is tied to an actor before Ray has found room for that.
        self._starting: list[Slot] = []
        self._idle: list[Slot] = []
        self._busy: list[Slot] = []

    def free_slot(self, request: ResourceRequest | None) -> Slot | None:
        """A slot in which a job can start now. A job without a request needs only CPUs."""
        plain = request or ResourceRequest(self._workers.resources.cpus_per_trial)
        places = self._workers.places(plain)
        for slot in self._idle:
            if request is None or slot.allocation in places:
                return slot
        as_task = plain.gpus == 0 and not self.tuning
        return Slot(places[0]) if as_task and self._place(plain) else None

    def start(self, slot: Slot, call: Call) -> None:
        if slot in self._idle:
            self._idle.remove(slot)
        self._busy.append(slot)
        if self.tuning:
            slot.source = slot.trial = self._trials.start(slot.allocation, call, slot.trial)
        elif actor := slot.actor or (slot.trial and self._trials.actor(slot.trial)):
            slot.source = actor.run.remote(call)
        else:
            slot.source = self._task.options(**slot.allocation.options).remote(call)

    def end(self, slot: Slot, *, sound: bool) -> None:
        """Free the slot, and stop its trial if that still trains. An unsound process is ended."""
        self._busy.remove(slot)
        if slot.source is slot.trial:
            self._trials.halt(slot.trial)
        slot.source = None
        if not sound:
            self._release(slot)
        elif slot.actor or slot.trial:
            self._idle.append(slot)

    def resize(self, waiting: Sequence[ResourceRequest]) -> None:
        """Start actors for the waiting jobs. While tuning, idle ones stay unless in the way."""
        spare, unserved = list(self._starting), []
        for request in waiting:
            places = self._workers.places(request)
            if suited := next((slot for slot in spare if slot.allocation in places), None):
                spare.remove(suited)
            else:
                unserved.append(request)
        spare += self._idle
        for slot in list(spare):
            stale = slot.allocation not in self._workers.places(slot.allocation.request)
            if stale or not self.tuning:
                spare.remove(slot)
                self._release(slot)
        for request in unserved:
            while spare and not self._place(request):
                self._release(spare.pop())
            if (self.tuning or request.gpus != 0) and (allocation := self._place(request)):
                self._starting.append(self._open(allocation))

    def wait(self) -> Iterator[tuple[Slot, list[Any]]]:
        """The next messages of running jobs. It waits for them for a second at most."""
        slots = {slot.source: slot for slot in (*self._busy, *self._starting)}
        streams = [source for source, slot in slots.items() if source is not slot.trial]
        stepping = self._tune is not None and bool(self._tune.active)
        if not stepping and not streams:  # every job waits for a node
            time.sleep(0.1)
        received: list[tuple[Any, list[Any]]] = self._trials.step() if stepping else []
        ready: Any  # a task's generator of messages, or the reference that shows a slot has started
        for ready in ray.wait(streams, timeout=0 if stepping else 1.0)[0] if streams else ():
            try:
                received.append(
                    (ready, [] if slots[ready] in self._starting else ray.get(next(ready)))
                )
            except (RayError, StopIteration) as error:
                received.append((ready, [Failure.of_ray(error)]))
        for source, messages in received:
            slot = slots[source]
            if messages and isinstance(messages[0], Started):
                slot.where = messages[0]
            if slot not in self._starting:
                yield slot, messages
            elif not messages or is_last(messages[-1]):  # if it died, its first job finds out
                self._starting.remove(slot)
                self._idle.append(slot)

    def on_dead_nodes(self) -> list[Slot]:
        """The busy slots whose nodes have died. The idle ones are given up."""
        dead = {node["NodeID"] for node in ray.nodes() if not node["Alive"]}
        lost = [slot for slot in self._idle + self._busy if slot.where and slot.where.node in dead]
        for slot in set(lost) & set(self._idle):
            self._release(slot)
        return [slot for slot in lost if slot in self._busy]

    def close(self) -> None:
        for slot in self._starting + self._idle + self._busy:
            if slot.actor:
                ray.kill(slot.actor)
            elif not slot.trial:
                ray.cancel(slot.source, force=True)
        if self._tune:
            self._tune.close()

    @property
    def _trials(self) -> "TuneTrials":
        from sweep.scheduling.tune_trials import TuneTrials

        self._tune = self._tune or TuneTrials()
        return self._tune

    def _place(self, request: ResourceRequest) -> Allocation | None:
        """Where there is room for one more process."""
        held = [slot.allocation for slot in self._starting + self._idle + self._busy]
        allocation = self._workers.place(request, held)
        most = self._workers.resources.parallel or len(held) + 1
        if allocation and not allocation.gpus:
            most = self._workers.slots(allocation)
        return allocation if len(held) < most else None

    def _open(self, allocation: Allocation) -> Slot:
        if self.tuning:
            trial = self._trials.start(allocation, None, None)
            return Slot(allocation, trial=trial, source=trial)
        actor: Any = self._actor.options(**allocation.options).remote()
        return Slot(allocation, actor, source=actor.ready.remote())

    def _release(self, slot: Slot) -> None:
        if slot.trial and slot in self._starting and not self._trials.withdraw(slot.trial):
            return  # it is about to become idle, and can be released then
        for slots in self._starting, self._idle:
            if slot in slots:
                slots.remove(slot)
        if slot.actor:
            ray.kill(slot.actor)
        elif slot.where and slot.where.placement_group:
            ray.util.remove_placement_group(slot.where.placement_group)
