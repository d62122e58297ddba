"""Measures how quickly a job would train and predict."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch

from data.cohort import Cohort
from sweep.training.job import Job
from sweep.training.learner import Learner

BATCHES, PREDICTED = 4, 32


class Pace(NamedTuple):
    """Seconds per window. A closed-form model trains on cached features, but predicts without."""

    training: float = 0.0
    predicting: float = 0.0


def time_steps(cohort: Cohort, job: Job, device: torch.device, crowd: float = 1) -> Pace:
    """Time a few steps, after as many that warm up. `crowd` jobs would share this one's CPUs."""

    def seconds(action: Callable[[], object]) -> float:
        action()
        began, used = time.perf_counter(), time.process_time()
        action()
        passed, used = time.perf_counter() - began, time.process_time() - used
        return max(passed, crowd * min(passed, used / torch.get_num_threads()))

    job, train = replace(job, params=job.params | {"balance": "none"}), job.split.train
    # An epoch's batches are of equal size, which may be less than `batch_size`.
    most = BATCHES * len(train) // math.ceil(len(train) / job.settings.batch_size)
    sample = train[:: max(1, len(train) // most)][:most]
    learner = Learner(cohort, job, sample, device)
    training = seconds(lambda: learner.epoch(1, job.settings.lr)) / len(sample)
    batch = torch.from_numpy(cohort.x[sample[:PREDICTED]]).to(device)
    with torch.no_grad():
        return Pace(training, seconds(lambda: learner.predictor.eval()(batch).cpu()) / len(batch))
