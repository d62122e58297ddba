"""One fold, as a worker runs it. All that it makes goes back to the driver."""

import socket
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sweep.cluster.allocations import Allocation, claim
from sweep.cluster.failures import Failure
from sweep.cluster.workers import SharedCohort
from sweep.evaluation import reliance
from sweep.tasks.catalogue import TASKS, Array
from sweep.training.checkpoint import pack_tensors
from sweep.training.job import Job
from sweep.training.trainer import Trainer
from sweep.training.windows import Windows


@dataclass(frozen=True)
class FoldOutcome:
    # Probabilities or targets, a row a test window.
    outputs: Array
    weights: bytes | None
    curves: list[dict[str, Any]]
    facts: dict[str, Any]
    reliance: pd.DataFrame | None = None


def run_fold(
    shared: SharedCohort,
    job: Job,
    allocation: Allocation,
    checkpoint: bytes | None,
    every: float,
    examined: bool = False,
) -> Iterator[bytes | FoldOutcome | Failure]:
    """Yield a checkpoint `every` so many seconds, and then the outcome or failure."""
    try:
        cohort, device = shared.open(), claim(allocation)
        task = TASKS[cohort.task]
        trainer = Trainer(cohort, job, device)
        yield from trainer.run(checkpoint, every)
        predictor = trainer.finish()
        test = Windows.of(cohort, job.split.test, device, align=predictor.settings.align)
        facts = {
            "val_score": trainer.value(task.criterion),
            "epochs": len(trainer.curves),
            "best_epoch": trainer.best_epoch,
            "refitted": trainer.refits,
            "seconds": trainer.seconds,
            "n_parameters": trainer.n_parameters,
            "host": socket.gethostname(),
            "device": device.type,
            "layers": trainer.path,
        }
        outputs, weights = predictor.outputs(test), pack_tensors(predictor.state_dict())
        relied = None
        with suppress(Exception):  # The fold stands. The driver tries again, and says why not.
            relied = reliance.measure(predictor, cohort, job.split) if examined else None
        yield FoldOutcome(outputs, weights, trainer.curves, facts, relied)
    except Exception as error:
        yield Failure.of(error)
