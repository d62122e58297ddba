"""The processes that run jobs: Ray tasks and Ray actors."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import ray

from sweep.scheduling.execution import Background, Call, is_last


class Started(NamedTuple):
    """A job's first message, which says where it runs."""

    node: str
    placement_group: Any

    @classmethod
    def here(cls) -> "Started":
        node = ray.get_runtime_context().get_node_id()
        return cls(node, ray.util.get_current_placement_group())


def batches(job: Background) -> Iterator[list[Any]]:
    yield [Started.here()]
    while not is_last((messages := job.collect())[-1]):
        yield messages
    yield messages


def run_task(call: Call) -> Iterator[list[Any]]:
    yield from batches(Background(call))


class Worker:
    """An actor that runs one job after another, and so keeps its imports, caches and GPU."""

    def ready(self) -> None:
        """Return once Ray has found room for the actor."""

    def run(self, call: Call) -> Iterator[list[Any]]:
        yield from run_task(call)
