"""Runs generators on Ray, in processes that go on from one job to the next.

Ray reuses a process for tasks on CPUs. One that has started CUDA keeps its card whatever Ray
assigns it next, so on a GPU it is an actor, which holds its share for as long as jobs suit it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayError

from sweep.cluster.failures import Failure
from sweep.cluster.shares import Need, Share
from sweep.cluster.workers import Workers

Work = Callable[..., Iterator[Any]]


def _stream(work: Work, *arguments: Any) -> Iterator[Any]:
    yield ray.get_runtime_context().get_node_id()
    yield from work(*arguments)


class _Hand:
    def ready(self) -> None:
        """Answers once Ray has found it room."""

    def run(self, work: Work, *arguments: Any) -> Iterator[Any]:
        yield from _stream(work, *arguments)


@dataclass(frozen=True, eq=False)
class _Seat:
    share: Share
    actor: Any


class Crew:
    def __init__(self, workers: Workers, work: Work) -> None:
        self._workers, self._work = workers, work
        self._task, self._actor = ray.remote(max_retries=0)(_stream), ray.remote(_Hand)
        self._idle: list[_Seat] = []
        self._busy: dict[Any, _Seat | None] = {}
        # By the answer to wait for. No job is tied to an actor before it has room.
        self._starting: dict[Any, _Seat] = {}

    def vacancy(self, need: Need) -> Share | None:
        """The share that a job can be started with now."""
        places = self._workers.places(need)
        if need.gpus == 0:
            return places[0]
        return next((share for share in places for seat in self._idle if seat.share == share), None)

    def start(self, share: Share, *arguments: Any) -> Any:
        """Start a job in a vacancy, and return its stream, which begins with its node's id."""
        seat = next((seat for seat in self._idle if seat.share == share), None)
        if seat is None:
            task = self._task.options(**share.options).remote(self._work, *arguments)
        else:
            self._idle.remove(seat)
            task = seat.actor.run.remote(self._work, *arguments)
        self._busy[task] = seat
        return task

    def end(self, task: Any, *, sound: bool) -> None:
        """A process that is not `sound` gets no other job."""
        if (seat := self._busy.pop(task)) and sound:
            self._idle.append(seat)
        elif seat:
            ray.kill(seat.actor)

    def staff(self, waiting: Sequence[Need], most: int) -> None:
        """Let go of actors that no waiting job suits, and have up to `most` starting for those."""
        spare, unserved, full = dict(self._starting), [], set()
        for need in waiting:
            places = self._workers.places(need)
            if suited := [answer for answer, seat in spare.items() if seat.share in places]:
                del spare[suited[0]]
            else:
                unserved.append(need)
        self._dismiss([*self._idle, *map(self._starting.pop, spare)])
        self._idle = []
        for need in unserved:
            if need in full or need.gpus == 0 or len(self._starting) >= most:
                continue
            seats = (*self._busy.values(), *self._starting.values())
            if share := self._workers.place(need, [seat.share for seat in seats if seat]):
                actor = self._actor.options(**share.options).remote()
                self._starting[actor.ready.remote()] = _Seat(share, actor)  # type: ignore[attr-defined]
            else:
                full.add(need)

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
        for task, seat in self._busy.items():
            if seat is None:
                ray.cancel(task, force=True)
        self._dismiss([*self._idle, *self._starting.values(), *filter(None, self._busy.values())])

    @staticmethod
    def _dismiss(seats: Sequence[_Seat]) -> None:
        for seat in seats:
            ray.kill(seat.actor)
