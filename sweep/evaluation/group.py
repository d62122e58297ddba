"""Keeps a group of folds running, saves their checkpoints and retries them."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from sweep.cluster.connection import Connection
from sweep.cluster.failures import LOST, Attempt, Failure
from sweep.display.estimate import Estimate, Work
from sweep.evaluation import in_process
from sweep.evaluation.plan import Fold
from sweep.evaluation.task import FoldOutcome, run_fold
from sweep.record.storage import write_bytes
from sweep.record.study import Study

Ended = tuple[Fold, FoldOutcome | Failure]
# How often the nodes of running folds are checked for life, in seconds.
_ROLL_CALL = 5.0


@dataclass(eq=False)
class _QueuedFold:
    fold: Fold
    attempt: Attempt
    work: Work
    resumed: bool = False
    # Where it is running, once it has begun.
    node: str | None = None


class FoldGroup:
    """The folds start in order, after one of each kind: that times it, and shows if it fails."""

    def __init__(self, folds: Iterable[Fold], study: Study, connect: Connection) -> None:
        self._study, self._connect, self._folds = study, connect, list(folds)
        self._waiting: list[_QueuedFold] = []
        self._running: dict[Any, _QueuedFold] = {}
        self._estimate, self._called = Estimate(), time.monotonic()
        if not in_process.suits(self._folds, connect):
            self._enlist()

    def _enlist(self) -> None:
        """Queue the folds for Ray."""
        from sweep.cluster.worker_pool import WorkerPool

        self._workers = workers = self._connect()
        self._pool = WorkerPool(workers, run_fold)
        entries = [
            _QueuedFold(
                fold,
                Attempt(str(fold), workers.allocate(fold.job)),
                Work(fold.row["model"], fold.row["params"], fold.job.work()),
            )
            for fold in self._folds
        ]
        firsts = {entry.work[:2]: entry for entry in reversed(entries)}
        self._waiting = sorted(entries, key=lambda entry: firsts[entry.work[:2]] is not entry)

    def __iter__(self) -> Iterator[Ended | None]:
        """Each fold as it ends, and None for every second in which none did."""
        if not self._waiting:
            yield from in_process.run(self._folds, self._connect)
            if not self._folds:
                return
            self._enlist()
        try:
            self._submit()
            while self._running or self._waiting:
                news = self._pool.wait()
                ended = (news and self._receive(*news)) or self._abandon_one()
                for entry in [*self._waiting[:1], *self._running.values()][:1]:
                    self._workers.watch(entry.attempt.allocation.request)
                self._submit()
                yield ended
        finally:
            self._pool.close()

    def seconds_left(self) -> float | None:
        queued = (e for e in (*self._running.values(), *self._waiting) if e.node is None)
        return self._estimate.left(entry.work for entry in queued)

    def _submit(self) -> None:
        resources = self._workers.resources
        most = resources.parallel or len(self._running) + len(self._waiting)
        for entry in list(self._waiting):
            if len(self._running) >= most:
                break
            if allocation := self._pool.free_slot(entry.attempt.allocation.request):
                path = self._study.checkpoint(entry.fold.key)
                entry.attempt.allocation, entry.resumed, entry.node = (
                    allocation,
                    path.exists(),
                    None,
                )
                saved = path.read_bytes() if entry.resumed else None
                every = resources.checkpoint_seconds
                arguments = entry.fold.job, allocation, saved, every, entry.fold.examined
                self._running[self._pool.start(allocation, self._workers.cohort, *arguments)] = (
                    entry
                )
                self._waiting.remove(entry)
        self._pool.resize(
            [e.attempt.allocation.request for e in self._waiting], most - len(self._running)
        )

    def _receive(self, task: Any, message: str | bytes | FoldOutcome | Failure) -> Ended | None:
        entry = self._running[task]
        if isinstance(message, str):
            entry.node = message
            self._estimate.begin(task, entry.work)
            return None
        if isinstance(message, bytes):
            write_bytes(self._study.checkpoint(entry.fold.key), message)
            entry.attempt.losses = 0
            return None
        return self._end(task, message)

    def _abandon_one(self) -> Ended | None:
        """Give up a task on a dead node. If the node went silent, Ray would wait seven minutes."""
        if time.monotonic() - self._called < _ROLL_CALL:
            return None
        dead = self._pool.dead_nodes()
        for task, entry in self._running.items():
            if entry.node in dead:
                return self._end(task, LOST)
        self._called = time.monotonic()
        return None

    def _end(self, task: Any, message: FoldOutcome | Failure) -> Ended | None:
        entry = self._running.pop(task)
        failure = message if isinstance(message, Failure) else None
        self._pool.end(task, sound=not (failure and (failure.worker_lost or failure.gpu_failed)))
        self._estimate.end(task, typical=not failure and not entry.resumed)
        if failure and entry.attempt.retry(failure, self._workers):
            entry.node = None
            self._waiting.insert(0, entry)
            return None
        return entry.fold, message
