"""Runs folds in the driver, for as long as that is quicker than starting Ray for them."""

import time
from collections.abc import Iterator, Sequence

from sweep.cluster.allocations import Allocation, threads
from sweep.cluster.connection import Connection
from sweep.cluster.failures import Failure
from sweep.cluster.runtime import environment
from sweep.cluster.workers import SharedCohort
from sweep.evaluation.plan import Fold
from sweep.evaluation.task import FoldOutcome, run_fold

# About what Ray's start and its workers' imports take.
START_SECONDS = 8.0
# On more than this, the folds that are timed might already take longer than that.
MOST_BYTES = 32 * 2**20


def suits(folds: Sequence[Fold], connection: Connection) -> bool:
    """Only our own baselines: they take no steps to save, and cannot bring the driver down."""
    design = connection.design
    networks = {fold.job.network for fold in folds}
    return (
        connection.dormant
        and design.settings.resources.gpus_per_trial in ("auto", 0)
        and design.cohort.path is not None
        and design.cohort.x.nbytes <= MOST_BYTES
        and all(network.built_in and network.closed_form for network in networks)
    )


def run(folds: list[Fold], connection: Connection) -> Iterator[tuple[Fold, FoldOutcome | Failure]]:
    """Take folds off the front of the list, and leave those that are worth starting Ray for."""
    design, times = connection.design, dict[str, list[float]]()
    allocation = Allocation(design.settings.resources.cpus_per_trial, 0)
    cohort = SharedCohort(design.cohort.path)

    def expected(fold: Fold) -> float:
        """A model's first fold also imports its libraries and computes its features."""
        return min(times.get(fold.row["model"], [])[1:], default=0.0)

    while folds and sum(map(expected, folds)) < START_SECONDS:
        fold, began = folds.pop(0), time.monotonic()
        with environment({"CUDA_VISIBLE_DEVICES": ""}), threads(allocation.cpus):
            *_, ended = run_fold(cohort, fold.job, allocation, None, START_SECONDS, fold.examined)
        times.setdefault(fold.row["model"], []).append(time.monotonic() - began)
        assert isinstance(ended, FoldOutcome | Failure)
        yield fold, ended
