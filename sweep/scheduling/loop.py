"""The one loop that feeds jobs to slots: for trials, for folds, and in simulations."""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

J = TypeVar("J", bound=Hashable)
J_co = TypeVar("J_co", bound=Hashable, covariant=True)


class JobEvent(NamedTuple):
    """What a job has reported. Its `final` report is its result, or why it failed."""

    job: Any
    report: Any
    final: bool = True


class Queue(Protocol[J_co]):
    def take(self) -> J_co | None:
        """The most urgent job that can start now."""

    def receive(self, event: JobEvent) -> Iterable[J_co]:
        """Act on a report, and return the started jobs that are no longer needed."""


class Pool(Protocol[J]):
    @property
    def has_room(self) -> bool: ...

    @property
    def jobs(self) -> Iterable[J]:
        """The jobs that were submitted and have not ended."""

    def submit(self, job: J) -> None: ...

    def cancel(self, job: J) -> None: ...

    def wait(self) -> list[JobEvent]:
        """The next reports. The list is empty if none came for a while."""


def dispatch(queue: Queue[J], pool: Pool[J]) -> Iterator[list[JobEvent]]:
    """Run the queue's jobs, and yield their reports once the free slots have been filled again.

    A job is taken only when a slot is free for it, so it is chosen with all that is known by then.
    """
    events: list[JobEvent] = []
    while True:
        while pool.has_room and (job := queue.take()) is not None:
            pool.submit(job)
        yield events
        if not any(True for _ in pool.jobs):
            return
        events = pool.wait()
        for event in events:
            for needless in queue.receive(event):
                pool.cancel(needless)


class FixedQueue(Generic[J]):
    """Jobs that depend on nothing, such as folds. They start in the order given."""

    def __init__(self, jobs: Iterable[J]) -> None:
        self.waiting = deque(jobs)

    def take(self) -> J | None:
        return self.waiting.popleft() if self.waiting else None

    def receive(self, event: JobEvent) -> Iterable[J]:
        return ()
