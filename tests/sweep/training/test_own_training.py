"""A network's own training step, optimiser and augmentation, and mixup and label smoothing."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from data.errors import InputError
from sweep.design.own_training import as_begun
from sweep.networks.layout import Layout
from sweep.networks.network import Network
from sweep.record.model import load, save_model
from sweep.tasks.catalogue import TASKS
from sweep.training.checkpoint import pack_tensors
from sweep.training.job import Job
from sweep.training.objective import Objective
from sweep.training.predictor import NotFinite, Predictor
from tests.sweep.design.cohorts import design
from tests.sweep.training.test_trainer import COHORT, SPLIT, outputs, train

DOCS = (Path(__file__).parents[3] / "docs/own-models.md").read_text()
DANN = next(b for b in re.findall(r"```python\n(.*?)```", DOCS, re.DOTALL) if "class DANN" in b)
BASE = """
import numpy as np, torch
from torch import nn

seen = []

class Net(nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.body, self.head = nn.Conv1d(n_chans, 4, 5), nn.Linear(4, n_outputs)
    def forward(self, x):
        return self.head(self.body(x).var(2).add(1e-6).log())
"""
EVERYTHING = """
    def augment(self, x):
        return x * np.random.uniform(0.5, 2) + torch.randn_like(x)
    def training_step(self, x, y, subjects, progress, criterion):
        seen.append((subjects, progress))
        return {"loss": criterion(self(x)), "progress": progress}
    def configure_optimizers(self, lr):
        groups = [{"params": self.body.parameters(), "lr": lr / 2}]
        groups += [{"params": self.head.parameters()}]
        sgd = torch.optim.SGD(groups, lr, momentum=0.9)
        return [sgd], [torch.optim.lr_scheduler.MultiStepLR(sgd, [1, 3], 0.5)]
"""


def job(methods, name="Net", base=BASE, **params):
    network = Network(f"net.py:{name}", base + methods)
    return Job(network, {"epochs": 4, "batch_size": 16, "smoothing": 1, **params}, SPLIT, 1)


def designed(methods, folder, **settings):
    (folder / "net.py").write_text(BASE + methods)
    return design(models=[f"{folder}/net.py:Net"], out=folder, **settings)


def test_all_three_methods_are_used_and_resume_bit_for_bit():
    own = job(EVERYTHING, lr=0.02, mixup=0.4, label_smoothing=0.1)
    trainer, checkpoints = train(own)
    assert [row["lr"] for row in trainer.curves] == [0.02, 0.01, 0.01, 0.005]
    assert np.all(np.diff([0, *(row["train_progress"] for row in trainer.curves), 1]) > 0)
    seen = own.network.load().forward.__globals__["seen"]
    first_run = [subjects for subjects, _ in seen[: len(trainer.curves)]]
    assert set(torch.cat(first_run).tolist()) == {*range(len({*COHORT.meta.subject[SPLIT.train]}))}
    for checkpoint in checkpoints:
        assert torch.equal(outputs(train(own, checkpoint=checkpoint)[0]), outputs(trainer))


@pytest.mark.parametrize("schedule", ["constant", "one-cycle"])
def test_a_step_that_only_calls_the_criterion_trains_as_without_it(schedule):
    step = "    def training_step(self, x, y, criterion): return criterion(self(x))"
    own, plain = (train(job(text, schedule=schedule))[0] for text in (step, ""))
    assert torch.equal(outputs(own), outputs(plain))


def test_lightnings_signatures_work_and_the_rate_reaches_the_constructor():
    base = BASE.replace("n_outputs):\n", "n_outputs, lr=0.5):\n        self.lr = lr\n")
    lightning = """
    def training_step(self, batch, batch_idx):
        x, y = batch
        return nn.functional.cross_entropy(self(x), y)
    def configure_optimizers(self):
        return {"optimizer": torch.optim.AdamW(self.parameters(), self.lr)}
"""
    trainer, _ = train(job(lightning, base=base, lr=0.03, refit=False))
    assert trainer.curves[0]["lr"] == 0.03
    assert trainer.curves[-1]["train_loss"] < trainer.curves[0]["train_loss"]


def test_the_dann_of_the_docs_trains_is_refitted_on_more_subjects_and_reloads(tmp_path):
    own = job("", "DANN", DANN, epochs=6, lr=0.01)
    trainer, _ = train(own)
    assert all(row["train_subject_loss"] > 0 for row in trainer.curves)
    assert trainer.curves[-1]["train_class_loss"] < trainer.curves[0]["train_class_loss"]
    save_model(tmp_path, COHORT, own, pack_tensors(trainer.finish().state_dict()))
    model = load(tmp_path)
    assert model.members[0][1].network.adversary[-1].out_features == 4
    np.testing.assert_allclose(
        model.outputs(COHORT.x[SPLIT.test]), outputs(trainer).softmax(1), 1e-5
    )


def test_smoothing_is_pytorchs_and_mixup_mixes_the_labels_as_the_windows():
    x, y = torch.from_numpy(COHORT.x[::10].copy()), torch.arange(12) % 3

    def loss(**params):
        torch.manual_seed(0)
        predictor, given = Predictor(job("").network, Layout.of(COHORT), params), []
        predictor.network.register_forward_hook(lambda _, x, out: given.extend([*x, out]))
        objective = Objective(predictor, TASKS["classification"], None)
        return objective(x, y, torch.ones(12), y, 0.0, 0)[0], *given

    ours, _, logits = loss(label_smoothing=0.2)
    torch.testing.assert_close(ours, torch.nn.CrossEntropyLoss(label_smoothing=0.2)(logits, y))
    ours, mixed, logits = loss(mixup=2.0)
    shares = torch.linalg.lstsq(x.flatten(1).T.double(), mixed.flatten(1).T.double()).solution.T
    assert 0.5 <= shares.diagonal().min() < 0.99
    soft = shares.float() @ torch.eye(3)[y]
    torch.testing.assert_close(ours, torch.nn.CrossEntropyLoss()(logits, soft), atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ("def training_step(self, x, y, domain): ...", "asks for 'domain'.*subjects, progress"),
        ("def training_step(self, x, y): return self(x)", "must return the loss"),
        (
            "def training_step(self, x, y): return {'loss': self(x).sum(), 'z': x}",
            "cannot be logged",
        ),
        ("def configure_optimizers(self): return None", "must return one optimiser"),
        ("def augment(self, x): return x[:1]", "as many windows"),
    ],
)
def test_a_method_that_cannot_work_is_refused_before_any_work(methods, message, tmp_path):
    with pytest.raises(InputError, match=message):
        designed(f"    {methods}", tmp_path)


def test_what_has_no_effect_is_named(tmp_path):
    ignored = """
    def loss(self, logits, y): ...
    def forward(self, x): return self.head(self.body(x).mean(2)), x
    def configure_optimizers(self): return torch.optim.SGD(self.parameters(), 0.1)
"""
    made = designed(ignored, tmp_path, train={"weight_decay": 0.1})
    said = " ".join(made.notes)
    assert re.search(r"several outputs.*loss\(\) of Net is not called.*weight_decay has no", said)
    assert "lr" not in made.candidates["Net"].space


def test_a_study_that_began_without_the_methods_goes_on_without_them(tmp_path):
    network = designed(EVERYTHING, tmp_path).candidates["Net"].network
    earlier = replace(network, ignores_hooks=True).identity
    assert earlier != network.identity
    (tmp_path / "study.yaml").write_text(f"networks: {{Net: '{earlier}'}}")
    assert as_begun(network, "Net", tmp_path).identity == earlier


def test_nan_at_prediction_is_not_called_divergence():
    only_in_eval = "    def forward(self, x): return self.head(x.mean(2)) / float(self.training)"
    with pytest.raises(NotFinite, match="predicted NaN or infinity for 24 of 24 windows"):
        train(job(only_in_eval))
