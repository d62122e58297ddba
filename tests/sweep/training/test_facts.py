"""What a fold records about its trained model."""

import pytest
import torch

from sweep.training.facts import measure
from sweep.training.trainer import Trainer
from sweep.training.windows import Windows
from tests.sweep.design.cohorts import COHORT, design


@pytest.mark.parametrize(
    ("name", "setting", "idle"),
    [
        ("bandpower", "adapt_features", False),
        ("mdm", "adapt_features", True),
        ("eegnet", "adapt_bn", False),
        ("bandpower", "adapt_bn", True),
    ],
)
def test_a_way_of_adapting_is_recorded_if_it_has_no_effect(name, setting, idle):
    made, cpu = design(models=[name], train={setting: True}), torch.device("cpu")
    job = made.final_job(name, "loso", made.plans["loso"].folds[0], {}, 0)
    trainer, tested = (
        Trainer(COHORT, job, cpu),
        Windows.of(COHORT, job.split.test, cpu, align=False),
    )
    trainer.step()
    assert measure(trainer.finish(), tested, b"").get("no_effect") == (setting if idle else None)
