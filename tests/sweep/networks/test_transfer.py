"""Starting from trained weights."""

from dataclasses import replace

import numpy as np
import pytest
import safetensors.torch
import torch

import sweep
from sweep.evaluation.plan import plan_folds
from sweep.networks.transfer import _places
from sweep.record.model import save_model
from sweep.training.checkpoint import pack_tensors
from sweep.training.learner import Learner
from sweep.training.trainer import Trainer
from tests.sweep.design.cohorts import COHORT, design

CPU = torch.device("cpu")


def first_job(cohort=COHORT, **train):
    made = design(cohort, models=["inceptsadnet"], train={"epochs": 1, "refit": False, **train})
    job = made.final_job("inceptsadnet", "loso", made.plans["loso"].folds[0], {}, 0)
    return job, made


def trained(job, folder=None):
    trainer = Trainer(COHORT, job, CPU)
    list(trainer.run(None, every=99))
    if folder:
        save_model(folder, COHORT, job, pack_tensors(trainer.finish().state_dict()))
    return trainer.finish().network.eval()


def untrained(cohort, job):
    return Learner(cohort, job, job.split.train, CPU).predictor.network.eval()


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    return folder, trained(first_job(layers=1, kernel_small=9, clip=5.0)[0], folder)


def test_channels_and_classes_are_matched_by_name_and_settings_come_along(source):
    folder, network = source
    order, x = [2, 0, 3, 1], torch.tensor(COHORT.x[:4])
    names = tuple(f"EEG {COHORT.channels[i].lower()}" for i in order)
    other = replace(COHORT, x=COHORT.x[:, order], channels=names, outputs=COHORT.outputs[::-1])
    job, made = first_job(other, init=folder)
    assert torch.allclose(untrained(other, job)(x[:, order]), network(x).flip(1), atol=1e-4)
    candidate = made.candidates["inceptsadnet"]
    assert "afresh" not in candidate.note and job.params["clip"] == 5
    assert not {"kernel_small", "layers", "clip"} & candidate.space.keys()


def test_an_electrode_is_matched_under_its_older_name():
    assert _places(["T7", "Pz", "P8"], ["EEG T6-REF", "Cz", "T3"]) == [2, None, 0]


def test_what_differs_starts_afresh_and_is_named(source):
    other = replace(COHORT, channels=("C4", "Pz", "O1", "O2"), outputs=(*COHORT.outputs, "more"))
    job, made = first_job(other, init=source[0], freeze="body")
    note = made.candidates["inceptsadnet"].note
    assert "afresh: head.8." in note and "channels: Pz" in note
    spatial, before = (net.front.spatial.weight for net in (untrained(other, job), source[1]))
    assert torch.equal(spatial[:, :, 0], before[:, :, 1]) and spatial.requires_grad
    assert not torch.equal(spatial[:, :, 1], before[:, :, 1])


@pytest.mark.parametrize(
    ("freeze", "free"), [("body", {"head"}), (["front", "enc*"], {"tokens", "head"})]
)
def test_frozen_layers_keep_their_weights_and_statistics(source, freeze, free):
    before, after = source[1].state_dict(), trained(first_job(init=source[0], freeze=freeze)[0])
    moved = [name for name, v in after.state_dict().items() if not torch.equal(v, before[name])]
    assert {name.partition(".")[0] for name in moved} == free


def test_a_folds_key_follows_the_weights_and_not_their_path(source, tmp_path):
    def key(name, weights):
        safetensors.torch.save_file(weights, tmp_path / name)
        return plan_folds(first_job(init=tmp_path / name)[1], None, [])[0].key

    weights = source[1].state_dict()
    changed = weights | {"head.8.bias": weights["head.8.bias"] + 1}
    assert key("a.safetensors", weights) == key("b.safetensors", weights)
    assert key("a.safetensors", weights) != key("a.safetensors", changed)


def test_it_is_known_whom_the_weights_saw(source, tmp_path):
    job, made = first_job(init=source[0])
    folds, start = made.plans["loso"].folds, job.network.start
    assert [start.saw(COHORT, fold.test) for fold in folds] == [False] + [True] * 5
    assert [fold.row["optimistic"] for fold in plan_folds(made, None, [])] == [False] + [True] * 5
    meta = replace(COHORT.meta, subject=np.char.add("renamed", COHORT.meta.subject))
    assert start.saw(replace(COHORT, name="copy", meta=meta), folds[1].test)
    strangers = replace(COHORT, name="strangers", x=COHORT.x + 1, fingerprint="other")
    assert start.saw(strangers, folds[1].test) is False
    # As one of several data sets, its subjects have other ids, and their signal may be resampled.
    meta = replace(COHORT.meta, subject=np.char.add("lab/", COHORT.meta.subject))
    for name, seen in (COHORT.name, [False, True]), ("another", [False, False]):
        recipe = {"datasets": {"lab": {"alone": [name, "digest"]}}}
        joined = replace(strangers, name="lab+more", meta=meta, recipe=recipe)
        assert [start.saw(joined, fold.test) for fold in folds[:2]] == seen
    safetensors.torch.save_file(source[1].state_dict(), tmp_path / "bare.safetensors")
    bare, _ = first_job(init=tmp_path / "bare.safetensors")
    trained(bare, tmp_path / "child")
    for start in (bare.network.start, first_job(init=tmp_path / "child")[0].network.start):
        assert start.saw(COHORT, folds[0].test) is None


def test_bad_input_is_named(source, tmp_path):
    torch.save(source[1].state_dict(), tmp_path / "weights.pt")
    safetensors.torch.save_file({"w": torch.ones(1)}, tmp_path / "other.safetensors")
    cases = [
        ({"init": tmp_path / "weights.pt"}, "pickle"),
        ({"init": tmp_path / "absent"}, "there is no"),
        ({"init": tmp_path}, "not a model folder"),
        ({"init": tmp_path / "other.safetensors"}, "holds no layer"),
        ({"freeze": "body"}, "set init too"),
        ({"init": source[0], "freeze": "frnot"}, "Did you mean 'front'"),
        ({"init": source[0], "freeze": "*"}, "nothing to train"),
    ]
    for train, message in cases:
        with pytest.raises(sweep.InputError, match=message):
            first_job(**train)
