"""Runs folds and controls in the driver, for as long as that is quicker than starting Ray."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from sweep.cluster.allocations import Allocation, threads
from sweep.cluster.connection import Connection
from sweep.cluster.runtime import environment
from sweep.cluster.workers import SharedCohort
from sweep.scheduling.execution import Call, Result, TaskSpec
from sweep.scheduling.loop import JobEvent

# About what Ray's start and its workers' imports take.
START_SECONDS = 8.0
# On more than this, the folds that are timed might already take longer than that.
MOST_BYTES = 32 * 2**20


def suits(tasks: Iterable[TaskSpec], connection: Connection) -> bool:
    """Whether these jobs may run in the driver.

    Only the built-in baselines may, since they need no checkpoints and cannot crash it.
    """
    design = connection.design
    networks = {task.job.network for task in tasks if task.job}
    return (
        connection.dormant
        and design.settings.resources.gpus_per_trial in ("auto", 0)
        and design.cohort.path is not None
        and design.cohort.x.nbytes <= MOST_BYTES
        and all(network.built_in and network.closed_form for network in networks)
    )


def run(
    jobs: deque[Any], task_of: Callable[[Any], TaskSpec], connection: Connection
) -> Iterator[list[JobEvent]]:
    """Take jobs off the front of the queue, and leave those that are worth starting Ray for."""
    design, times = connection.design, dict[str, list[float]]()
    allocation = Allocation(design.settings.resources.cpus_per_trial, 0)
    cohort = SharedCohort(design.cohort.path)

    def expected(job: Any) -> float:
        """Estimate a job's seconds. A model's first job also imports and computes features."""
        return min(times.get(task_of(job).work.model, [])[1:], default=0.0)

    while jobs and sum(map(expected, jobs)) < START_SECONDS:
        task, began = task_of(job := jobs.popleft()), time.monotonic()
        with environment({"CUDA_VISIBLE_DEVICES": ""}), threads(allocation.cpus):
            *_, ended = Call(task.run, cohort, allocation).messages()
        times.setdefault(task.work.model, []).append(time.monotonic() - began)
        yield [JobEvent(job, ended.value if isinstance(ended, Result) else ended)]
