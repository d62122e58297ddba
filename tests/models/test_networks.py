"""The five networks of the main study are the published ones."""

import pytest
import torch
from torch import nn

import models
from models import registry
from models.layers import SameConv1d, constrain
from tests.models.pairs import assert_same, pair, step


def build(name, *shape, **settings):
    return models.build(name, **dict(zip(registry.SHAPE, shape, strict=True)), **settings)


def size(module):
    return sum(weight.numel() for weight in module.parameters())


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize(
    ("name", "shape", "count"),
    [
        ("inceptsadnet", (30, 1001, 3, 250), 1_372_163),
        ("eegnet", (30, 384, 2, 128), 1_970),
        ("shallowconvnet", (22, 1000, 4, 250), 46_084),
        ("eeginception", (8, 128, 2, 128), 14_926),
        ("interpretablecnn", (30, 384, 2, 128), 2_706),
    ],
)
def test_parameter_counts(name, shape, count, fast):
    assert size(build(name, *shape, fast=fast)) == count


@pytest.mark.parametrize(
    ("name", "rate", "kernels"),
    [
        ("inceptsadnet", 500, [15, 31, 63]),
        ("eegnet", 256, [128]),
        ("shallowconvnet", 500, [50]),
        ("eeginception", 256, [128, 64, 32]),
        ("interpretablecnn", 256, [128]),
    ],
)
def test_baselines_keep_their_kernels_durations_at_another_rate(name, rate, kernels):
    weights = build(name, 3, 1000, 2, rate).state_dict()
    temporal = [w for key, w in weights.items() if "temporal" in key and key.endswith("weight")]
    assert [weight.shape[-1] for weight in temporal] == kernels


@pytest.mark.parametrize(
    "ablation", [{"squeeze": False}, {"layers": 0}, {"scales": 1}, {"head": "mean"}], ids=str
)
def test_an_ablation_removes_weights_and_keeps_the_fast_path_exact(path, ablation):
    fast, stock = pair("inceptsadnet", 3, 130, **ablation)
    x = torch.randn(3, 3, 130)
    assert size(fast) < size(pair("inceptsadnet", 3, 130)[0])
    assert_same(step(fast, x), step(stock, x))


def test_kernels_may_be_even_unordered_or_longer_than_the_window(path):
    fast, stock = pair("inceptsadnet", 2, 33, kernel_small=90, kernel_medium=1, kernel_large=4)
    x = torch.randn(4, 2, 33)
    assert_same(step(fast, x), step(stock, x))


def test_attention_is_pytorchs_own():
    ours = build("inceptsadnet", 3, 64, 2, 128, fast=False).eval().encoder[0].attend[1]
    theirs = nn.MultiheadAttention(40, 5, batch_first=True).eval()
    theirs.in_proj_weight, theirs.in_proj_bias = ours.qkv.weight, ours.qkv.bias
    theirs.out_proj = ours.out
    x = torch.randn(2, 7, 40)
    torch.testing.assert_close(ours(x), theirs(x, x, x)[0])


@pytest.mark.parametrize("fast", [True, False])
def test_an_even_kernel_has_one_more_zero_after_the_signal(fast):
    conv = SameConv1d(1, 1, 4, fast=fast)
    nn.init.ones_(conv.weight)
    assert conv(torch.ones(1, 1, 5)).flatten().tolist() == [3, 4, 4, 3, 2]


def test_max_norm_bounds_each_output_and_leaves_the_rest():
    model = build("eegnet", 4, 128, 2, 128)
    for weight in model.parameters():
        nn.init.ones_(weight)
    nn.init.constant_(model[0].spatial.weight[0], 0.1)
    constrain(model)
    assert model[0].spatial.weight.flatten(1).norm(dim=1).tolist() == pytest.approx(
        [0.2] + [1] * 15
    )
    assert model[-1].weight.norm(dim=1).tolist() == pytest.approx([0.25, 0.25])
    assert (model[0].temporal.weight == 1).all()
