"""The files in which `fit` keeps each member's work until the model is saved."""

from dataclasses import replace

import torch

from sweep.commands.deploy.fit import _train
from tests.sweep.design.cohorts import design
from tests.sweep.report.folders import Folder


def test_members_that_differ_only_in_their_seed_are_each_trained(tmp_path):
    made, study = design(models=["eegnet"], train={"epochs": 1}), Folder(tmp_path).study
    job = made.final_job("eegnet", "loso", made.plans["loso"].folds[0], {}, 0)
    files = [_train(made, own, study, torch.device("cpu")) for own in (job, replace(job, seed=1))]
    assert files[0].read_bytes() != files[1].read_bytes()
