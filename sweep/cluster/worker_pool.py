"""Runs generators on Ray, in processes that go on from one job to the next.

Ray reuses a process for tasks on CPUs. One that has started CUDA keeps its GPU whatever Ray
assigns it next, so on a GPU it is an actor, which holds its share for as long as jobs suit it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayError

from sweep.cluster.allocations import Allocation, ResourceRequest
from sweep.cluster.failures import Failure
from sweep.cluster.workers import Workers

Work = Callable[..., Iterator[Any]]


def _stream(work: Work, *arguments: Any) -> Iterator[Any]:
    yield ray.get_runtime_context().get_node_id()
    yield from work(*arguments)


class Worker:
    def ready(self) -> None:
        """Answers once Ray has found it room."""

    def run(self, work: Work, *arguments: Any) -> Iterator[Any]:
        yield from _stream(work, *arguments)


@dataclass(frozen=True, eq=False)
class Slot:
    allocation: Allocation
    actor: Any


class WorkerPool:
    def __init__(self, workers: Workers, work: Work) -> None:
        self._workers, self._work = workers, work
        self._task, self._actor = ray.remote(max_retries=0)(_stream), ray.remote(Worker)
        self._idle: list[Slot] = []
        self._busy: dict[Any, Slot | None] = {}
        # By the answer to wait for. No job is tied to an actor before it has room.
        self._starting: dict[Any, Slot] = {}

    def free_slot(self, request: ResourceRequest) -> Allocation | None:
        """The share that a job can be started with now."""
        places = self._workers.places(request)
        if request.gpus == 0:
            return places[0]
        return next(
            (
                allocation
                for allocation in places
                for slot in self._idle
                if slot.allocation == allocation
            ),
            None,
        )

    def start(self, allocation: Allocation, *arguments: Any) -> Any:
        """Start a job in a vacancy, and return its stream, which begins with its node's id."""
        slot = next((slot for slot in self._idle if slot.allocation == allocation), None)
        if slot is None:
            task = self._task.options(**allocation.options).remote(self._work, *arguments)
        else:
            self._idle.remove(slot)
            task = slot.actor.run.remote(self._work, *arguments)
        self._busy[task] = slot
        return task

    def end(self, task: Any, *, sound: bool) -> None:
        """A process that is not `sound` gets no other job."""
        if (slot := self._busy.pop(task)) and sound:
            self._idle.append(slot)
        elif slot:
            ray.kill(slot.actor)

    def resize(self, waiting: Sequence[ResourceRequest], most: int) -> None:
        """Let go of actors that no waiting job suits, and have up to `most` starting for those."""
        spare, unserved, full = dict(self._starting), [], set()
        for request in waiting:
            places = self._workers.places(request)
            if suited := [answer for answer, slot in spare.items() if slot.allocation in places]:
                del spare[suited[0]]
            else:
                unserved.append(request)
        self._stop_actors([*self._idle, *map(self._starting.pop, spare)])
        self._idle = []
        for request in unserved:
            if request in full or request.gpus == 0 or len(self._starting) >= most:
                continue
            held = (*self._busy.values(), *self._starting.values())
            if allocation := self._workers.place(
                request, [slot.allocation for slot in held if slot]
            ):
                actor = self._actor.options(**allocation.options).remote()
                self._starting[actor.ready.remote()] = Slot(allocation, actor)  # type: ignore[attr-defined]
            else:
                full.add(request)

    def wait(self) -> tuple[Any, Any] | None:
        """A job and its next message or error, or None after a second with none."""
        found: list[Any] = ray.wait([*self._busy, *self._starting], timeout=1.0)[0]
        for ready in found:
            if ready in self._starting:  # if it has died, its first job finds that out
                self._idle.append(self._starting.pop(ready))
                continue
            try:
                return ready, ray.get(next(ready))
            except (RayError, StopIteration) as error:
                return ready, Failure.of_ray(error)
        return None

    @staticmethod
    def dead_nodes() -> set[str]:
        return {node["NodeID"] for node in ray.nodes() if not node["Alive"]}

    def close(self) -> None:
        for task, slot in self._busy.items():
            if slot is None:
                ray.cancel(task, force=True)
        self._stop_actors(
            [*self._idle, *self._starting.values(), *filter(None, self._busy.values())]
        )

    @staticmethod
    def _stop_actors(held: Sequence[Slot]) -> None:
        for slot in held:
            ray.kill(slot.actor)
