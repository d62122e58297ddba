"""One split of a trial, trained in this process."""

import numpy as np
import pytest
import torch

from sweep.scheduling.execution import Context
from sweep.search.split_job import SplitJob, SplitReport, split_whole_trial
from sweep.training.checkpoint import pack
from tests.sweep.design.cohorts import COHORT, design


def messages(run, checkpoint=None):
    """All that the job yields, and then its result."""

    def steps():
        yield (yield from run(Context(COHORT, torch.device("cpu"), checkpoint, 0)))

    return list(steps())


@pytest.mark.parametrize("chosen", [{}, {"schedule": "one-cycle", "mirror": True}])
def test_a_split_goes_on_from_any_checkpoint_to_the_same_end(chosen):
    made = design(models=["eegnet"], search={"epochs": 3})
    job = made.trial_jobs(("eegnet", "loso", 0), chosen)[0].as_trial()
    scorer = made.scorer("loso", 0).among(slice(len(job.split.test)))
    *before, end = messages(run := SplitJob(job, "auc", (1, 2), scorer))
    checkpoints = [message for message in before if isinstance(message, bytes)]
    assert len(checkpoints) == 2 and [rung["epochs"] for rung in end.rungs] == [1, 2]
    for checkpoint in checkpoints:
        *later, again = messages(run, checkpoint)
        assert len(later) < len(before)
        assert np.array_equal(again.outputs, end.outputs)
        assert [rung["value"] for rung in again.rungs] == [rung["value"] for rung in end.rungs]
    assert np.array_equal(SplitReport.restore(end.checkpoint())[0].outputs, end.outputs)


def test_a_whole_trials_checkpoint_of_format_2_becomes_one_per_split():
    past = {"epochs": 8, "splits": 2, "seconds": 3.0, "work": 40, "curves": [{"epoch": 1}]}
    outputs, trainer = torch.rand(5, 2), torch.tensor([1, 2, 3], dtype=torch.uint8)
    whole = pack({"past": past, "rung": 15, "outputs": outputs, "trainer": trainer})
    parts = map(SplitReport.restore, split_whole_trial(whole, [2, 3, 4], 5, 3))
    (first, _), (second, _), (third, saved) = parts
    assert np.array_equal(np.concatenate([first.outputs, second.outputs]), outputs)
    assert first.outcome["epochs"] + second.outcome["epochs"] == 8
    assert (third.outcome, saved) == (None, bytes([1, 2, 3]))
