"""Keeps a group of fold tasks running, saves their checkpoints and retries them."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import ray
from ray.exceptions import RayError

from sweep.cluster.workers import LOST, Attempt, Failure, Workers
from sweep.evaluation.plan import Fold
from sweep.evaluation.task import Outcome, run_fold
from sweep.record.storage import write_bytes
from sweep.record.study import Study


class FoldGroup:
    def __init__(self, folds: Iterable[Fold], study: Study, workers: Workers) -> None:
        self._study, self._workers = study, workers
        self._waiting = deque((fold, Attempt(str(fold), workers.share(fold.job))) for fold in folds)
        self._running: dict[Any, tuple[Fold, Attempt]] = {}
        self._nodes: dict[Any, str] = {}
        self._on_cpu = ray.remote(max_retries=0)(run_fold)
        # A process that has used CUDA keeps its device, so each fold on a GPU gets a new one.
        self._on_gpu = ray.remote(max_retries=0, max_calls=1)(run_fold)

    def __iter__(self) -> Iterator[tuple[Fold, Outcome | Failure] | None]:
        """Each fold as it ends, and None for every second in which none did."""
        try:
            self._submit()
            while self._running:
                ready, _ = ray.wait(list(self._running), timeout=1.0)
                ended = self._receive(ready[0]) if ready else self._abandon_one()
                self._submit()
                yield ended
                for _, attempt in list(self._running.values())[:1]:
                    self._workers.watch(attempt.share)
        finally:
            for task in self._running:
                ray.cancel(task, force=True)

    def _submit(self) -> None:
        resources = self._workers.resources
        while self._waiting and len(self._running) < (resources.parallel or math.inf):
            fold, attempt = self._waiting.popleft()
            share, path = attempt.share, self._study.checkpoint(fold.key)
            function = self._on_gpu if share.gpus else self._on_cpu
            task = function.options(num_cpus=share.cpus, num_gpus=share.gpus).remote(
                self._workers.cohort,
                fold.job,
                share,
                path.read_bytes() if path.exists() else None,
                resources.checkpoint_seconds,
            )
            self._running[task] = fold, attempt

    def _receive(self, task: Any) -> tuple[Fold, Outcome | Failure] | None:
        fold, attempt = self._running[task]
        try:
            message = ray.get(next(task))
        except (RayError, StopIteration):
            message = LOST
        if isinstance(message, str):
            self._nodes[task] = message
            return None
        if isinstance(message, bytes):
            write_bytes(self._study.checkpoint(fold.key), message)
            attempt.losses = 0
            return None
        return self._end(task, message)

    def _abandon_one(self) -> tuple[Fold, Outcome | Failure] | None:
        """Give up a task on a dead node. If the node went silent, Ray would wait seven minutes."""
        dead = {node["NodeID"] for node in ray.nodes() if not node["Alive"]}
        for task, node in self._nodes.items():
            if node in dead:
                return self._end(task, LOST)
        return None

    def _end(self, task: Any, message: Outcome | Failure) -> tuple[Fold, Outcome | Failure] | None:
        fold, attempt = self._running.pop(task)
        self._nodes.pop(task, None)
        if isinstance(message, Failure) and attempt.retry(message):
            self._waiting.appendleft((fold, attempt))
            return None
        return fold, message
