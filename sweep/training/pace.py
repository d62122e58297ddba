"""Measures how quickly a job would train."""

import time
from dataclasses import replace

import torch

from data.cohort import Cohort
from sweep.training.job import Job
from sweep.training.learner import Learner

BATCHES = 4


def seconds_per_window(cohort: Cohort, job: Job, device: torch.device) -> float:
    """Time a few steps, after as many that warm up."""
    job, train = replace(job, params=job.params | {"balance": "none"}), job.split.train
    most = BATCHES * job.settings.batch_size
    sample = train[:: max(1, len(train) // most)][:most]
    learner = Learner(cohort, job, sample, device)
    learner.epoch(1, job.settings.lr)
    began = time.perf_counter()
    learner.epoch(2, job.settings.lr)
    return (time.perf_counter() - began) / len(sample)
