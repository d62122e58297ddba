"""What a fold records about its trained model."""

import pytest
import torch

from sweep.training.facts import measure
from sweep.training.trainer import Trainer
from sweep.training.windows import Windows
from tests.sweep.design.cohorts import COHORT, design


@pytest.mark.parametrize(("name", "idle"), [("bandpower", None), ("mdm", "adapt_features")])
def test_features_that_are_matrices_are_recorded_as_not_adapted(name, idle):
    made, cpu = design(models=[name], train={"adapt_features": True}), torch.device("cpu")
    job = made.final_job(name, "loso", made.plans["loso"].folds[0], {}, 0)
    trainer, tested = (
        Trainer(COHORT, job, cpu),
        Windows.of(COHORT, job.split.test, cpu, align=False),
    )
    trainer.step()
    assert measure(trainer.finish(), tested, b"").get("no_effect") == idle
