"""Runs a study's jobs on Ray: it places them, saves their checkpoints, times and retries them."""

import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any

from data.errors import InputError
from sweep.cluster.allocations import Allocation, ResourceRequest
from sweep.cluster.connection import Connection
from sweep.cluster.failures import LOST, Attempt, Failure
from sweep.display.estimate import Estimate, Work
from sweep.record.storage import write_bytes
from sweep.scheduling.execution import Call, ChosenPath, Heartbeat, Result, TaskSpec
from sweep.scheduling.layers import ChosenLayers
from sweep.scheduling.loop import FixedQueue, JobEvent, dispatch
from sweep.scheduling.silence import SilenceWatch

if TYPE_CHECKING:
    from sweep.scheduling.slots import Slot, Slots

# How often the nodes of running jobs are checked for life, in seconds.
_NODE_CHECK_SECONDS = 5.0


@dataclass(eq=False)
class _Entry:
    task: TaskSpec
    attempt: Attempt
    slot: "Slot | None" = None
    resumed: bool = False
    # When the job began in its worker.
    began: float | None = None


class WorkerPool:
    """A `loop.Pool` on Ray, which starts with the first job. Its workers serve every stage."""

    def __init__(self, connect: Connection) -> None:
        self.connect = connect
        self._layers = ChosenLayers(connect.design.settings.folder)
        self._entries: dict[Hashable, _Entry] = {}
        # Trials whose drawn settings cannot run, until `wait` has reported them.
        self._refused: dict[Hashable, Failure] = {}
        self._estimate, self._checked = Estimate(), time.monotonic()

    def begin_stage(self, task_of: Callable[[Any], TaskSpec], *, tuning: bool) -> None:
        """Prepare for jobs that `task_of` describes. They run as Tune trials if `tuning`."""
        self._task_of, self._slots.tuning = task_of, tuning
        self._estimate, self._silence = Estimate(), SilenceWatch()
        # One for each kind of request that the stage's jobs have made.
        self._allocations: dict[ResourceRequest, Allocation] = {}

    def run(self, tasks: Mapping[Any, TaskSpec], *, tuning: bool) -> dict[Any, Any]:
        """Run independent tasks as a stage of their own. Return each one's result or `Failure`."""
        self.begin_stage(tasks.__getitem__, tuning=tuning)
        events = chain.from_iterable(dispatch(FixedQueue(tasks), self))
        return {event.job: event.report for event in events if event.final}

    @property
    def jobs(self) -> Iterable[Any]:
        return [*self._entries, *self._refused]

    @property
    def has_room(self) -> bool:
        slots = map(self.connect().slots, self._allocations.values())
        return not self._refused and len(self._entries) < max(slots, default=1)

    def submit(self, job: Hashable) -> None:
        workers = self.connect()
        try:
            task, cpus = self._task_of(job), ResourceRequest(workers.resources.cpus_per_trial)
            allocation = workers.allocate(task.job) if task.job else workers.places(cpus)[0]
        except (InputError, ValueError) as error:
            if not self._slots.tuning:
                raise
            self._refused[job] = Failure(str(error))
            return
        self._allocations[allocation.request] = allocation
        self._entries[job] = _Entry(task, Attempt(task.name, allocation))
        self._start_waiting()

    def cancel(self, job: Hashable) -> None:
        if entry := self._entries.pop(job, None):
            self._stop(entry, typical=False, sound=True)

    def wait(self) -> list[JobEvent]:
        if self._refused:
            return [JobEvent(*self._refused.popitem())]
        self._start_waiting()
        waiting = [entry for entry in self._entries.values() if entry.slot is None]
        self._slots.resize([entry.attempt.allocation.request for entry in waiting])
        for entry in [*waiting, *self._entries.values()][:1]:
            self.connect().watch(entry.attempt.allocation.request)
        received = list(self._slots.wait())
        if time.monotonic() - self._checked > _NODE_CHECK_SECONDS:
            # Ray would wait for seven minutes for a task whose node has gone silent.
            received += [(slot, [LOST]) for slot in self._slots.on_dead_nodes()]
            self._silence.check()
            self._checked = time.monotonic()
        jobs, events = {entry.slot: job for job, entry in self._entries.items()}, []
        for slot, messages in received:
            for message in messages:
                owner = self._entries.get(job := jobs.get(slot))
                if owner and owner.slot is slot and (event := self._receive(job, owner, message)):
                    events.append(event)
        return events

    def ages(self) -> list[tuple[Work, float]]:
        """The work of each submitted job, and the seconds for which it has been running."""
        now = time.monotonic()
        return [(entry.task.work, now - (entry.began or now)) for entry in self._entries.values()]

    def seconds_left(self, later: Iterable[Work]) -> float | None:
        """The time until the submitted jobs and the `later` ones have ended, if it can be told."""
        waiting = [e.task.work for e in self._entries.values() if e.began is None and e.task.job]
        return self._estimate.left([*waiting, *later])

    def close(self) -> None:
        if "_slots" in vars(self):
            self._slots.close()

    @cached_property
    def _slots(self) -> "Slots":
        workers = self.connect()
        from sweep.scheduling.slots import Slots

        return Slots(workers)

    def _start_waiting(self) -> None:
        workers, full = self.connect(), set()
        for entry in self._entries.values():
            task = entry.task
            request = entry.attempt.allocation.request if task.job else None
            if entry.slot or request in full:
                continue
            if (slot := self._slots.free_slot(request)) is None:
                full.add(request)
                continue
            saved = (
                task.checkpoint.read_bytes()
                if task.checkpoint and task.checkpoint.exists()
                else None
            )
            entry.slot, entry.resumed = slot, saved is not None
            # An actor may have been started for another request that leads to the same place.
            places = workers.places(request) if request else []
            allocation = next((p for p in places if p == slot.allocation), slot.allocation)
            entry.attempt.allocation = allocation
            every, path = workers.resources.checkpoint_seconds, self._layers.of(task.job)
            self._slots.start(slot, Call(task.run, workers.cohort, allocation, saved, every, path))

    def _receive(self, job: Hashable, entry: _Entry, message: Any) -> JobEvent | None:
        task = entry.task
        if entry.began is None and not isinstance(message, Failure):  # it is `Started`
            entry.began = time.monotonic()
            if task.job:  # the controls are too short to count
                self._estimate.begin(entry, task.work)
            self._silence.begin(entry, task.name, task.work.model)
        elif isinstance(message, Heartbeat):
            self._silence.hear(entry, message)
        elif isinstance(message, bytes) and task.checkpoint:
            write_bytes(task.checkpoint, message)
            entry.attempt.losses = 0
        elif isinstance(message, ChosenPath):
            if task.job and self._layers.record(task.job, message.path) != message.path:
                self._stop(entry, typical=False, sound=self._slots.tuning)  # it starts again
        elif isinstance(message, Failure):
            self._stop(entry, typical=False, sound=not (message.worker_lost or message.gpu_failed))
            if not entry.attempt.retry(message, self.connect()):
                del self._entries[job]
                return JobEvent(job, message)
        elif isinstance(message, Result):
            self._stop(entry, typical=not entry.resumed, sound=True)
            del self._entries[job]
            return JobEvent(job, message.value)
        else:
            return JobEvent(job, message, final=False)
        return None

    def _stop(self, entry: _Entry, *, typical: bool, sound: bool) -> None:
        self._estimate.end(entry, typical=typical)
        self._silence.end(entry)
        if entry.slot:
            self._slots.end(entry.slot, sound=sound)
        entry.slot = entry.began = None
