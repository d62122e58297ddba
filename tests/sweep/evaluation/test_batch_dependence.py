"""A network whose output for a window depends on its batch is labelled adapted."""

import pytest

from models import registry
from sweep.design.study import Design
from sweep.networks import batch_dependence
from sweep.networks.layout import Layout
from sweep.networks.network import Network
from sweep.settings import Settings
from tests.sweep.evaluation.studies import CHANNELS, cohort_of, evaluated, planted
from tests.sweep.report.views import logged, summary

LAYOUT = Layout(CHANNELS, 128, 128, ["a", "b"])
SOURCE = """
import torch
from torch import nn

class Net(nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.layer, self.head = {}, nn.Linear(n_chans, n_outputs)
        nn.init.zeros_(self.head.weight)

    def forward(self, x):
        h = x.square().mean(2).log()
        return self.head({})
"""
UNTRACKED = "nn.BatchNorm1d(n_chans, track_running_stats=False)", "self.layer(h)"


@pytest.mark.parametrize(
    ("code", "reads"),
    [
        (UNTRACKED, True),
        (("None", "h - h.median(0).values"), True),
        (("nn.LSTM(n_chans, n_chans)", "self.layer(h)[0]"), True),
        (("nn.BatchNorm1d(n_chans)", "self.layer(h)"), False),
        (("None", "nn.functional.dropout(h, training=True)"), False),
    ],
)
def test_a_users_network(code, reads):
    network = Network("net.py:Net", SOURCE.format(*code))
    assert batch_dependence.depends_on_batch(network, LAYOUT, {}) == reads


@pytest.mark.parametrize("name", registry.NAMES)
def test_no_built_in_reads_its_batch(name):
    assert not batch_dependence._reads_batch(Network(name).build(LAYOUT, {}), len(CHANNELS), 128)


def test_its_results_are_ranked_apart_with_the_reason(tmp_path):
    (tmp_path / "net.py").write_text(SOURCE.format(*UNTRACKED))
    models = {"mine": {"network": f"{tmp_path}/net.py:Net"}, "bandpower": {}}
    cohort = cohort_of(*planted(subjects=3))
    folder = evaluated(cohort, tmp_path / "study", models=models, train={"epochs": 1})
    labels = folder.study.folds().groupby("model")["adaptation"].agg(set).to_dict()
    assert labels == {"mine": {"adapted"}, "bandpower": {"strict"}}
    assert "mine are adapted: a window's output depends on the other windows" in summary(folder)
    assert logged(folder)["mine"].name.endswith("(adapted)")


def test_it_joins_no_blend_of_strict_models(tmp_path):
    (tmp_path / "net.py").write_text(SOURCE.format(*UNTRACKED))
    models = {"mine": {"network": f"{tmp_path}/net.py:Net"}, "bandpower": {}}
    settings = Settings(models=models, evaluate={"blend": True})
    assert Design.create(settings, cohort_of(*planted())).blended == ["bandpower"]
