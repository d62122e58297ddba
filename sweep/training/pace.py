"""Measures how quickly a job would train."""

import math
import time
from dataclasses import replace

import torch

from data.cohort import Cohort
from sweep.training.job import Job
from sweep.training.learner import Learner

BATCHES = 4


def seconds_per_window(cohort: Cohort, job: Job, device: torch.device, crowd: float = 1) -> float:
    """Time a few steps, after as many that warm up. `crowd` jobs would share this one's CPUs."""
    job, train = replace(job, params=job.params | {"balance": "none"}), job.split.train
    # An epoch's batches are of equal size, which may be less than `batch_size`.
    most = BATCHES * len(train) // math.ceil(len(train) / job.settings.batch_size)
    sample = train[:: max(1, len(train) // most)][:most]
    learner = Learner(cohort, job, sample, device)
    learner.epoch(1, job.settings.lr)
    began, used = time.perf_counter(), time.process_time()
    learner.epoch(2, job.settings.lr)
    seconds, used = time.perf_counter() - began, time.process_time() - used
    return max(seconds, crowd * min(seconds, used / torch.get_num_threads())) / len(sample)
