"""What is particular to EEG-DBNet, SleepEEGNet and WaveletResNet."""

import pytest
import torch
from torch import nn
from torch.nn import functional

import models
from models.eegdbnet import GlobalBlock
from models.errors import ModelError
from models.waveletresnet import BLOCKS


def build(name, n_chans, n_times, n_outputs, sfreq=128, **settings):
    shape = {"n_chans": n_chans, "n_times": n_times, "n_outputs": n_outputs, "sfreq": sfreq}
    return models.build(name, **shape, **settings)


@pytest.mark.parametrize(
    ("name", "shape", "count"),
    [
        ("eegdbnet", (3, 1125, 2, 250), 70_588),
        ("eegdbnet", (22, 1125, 4, 250), 82_002),
        ("sleepeegnet", (2, 1280, 3), 4_339),
        ("waveletresnet", (3, 128, 1000), 11_689_512),  # the standard ResNet-18
    ],
)
def test_parameter_counts(name, shape, count):
    assert sum(weight.numel() for weight in build(name, *shape).parameters()) == count


def test_eegdbnet_local_blocks_have_the_published_shapes():
    model, x = build("eegdbnet", 3, 1125, 2, 250), torch.randn(2, 3, 1125)
    assert model.temporal[0](x).shape == (2, 16, 31)
    assert model.spectral[0](x).shape == (2, 32, 17)


def test_the_grouped_global_block_is_six_separate_windows():
    torch.manual_seed(0)
    block, x = GlobalBlock((5, 14), 6, 4, 4, 0.0, fast=False), torch.randn(8, 5, 14)
    outputs = []
    for window in range(6):

        def own(layer, window=window):
            return layer.weight.chunk(6)[window], layer.bias.chunk(6)[window]

        part = x[..., window : window + 9]
        hidden = functional.conv1d(part.mean(1)[..., None], *own(block.gate[1])).relu()
        value = gated = part * functional.conv1d(hidden, *own(block.gate[3])).sigmoid().mT
        for dilation, (_, conv, unit) in enumerate(block.layers, 1):
            value = functional.pad(value, (3 * dilation, 0))
            value = functional.conv1d(value, *own(conv), dilation=dilation)
            value = functional.batch_norm(value, None, None, *own(unit.norm), training=True)
            value = functional.elu(functional.elu(value) + gated)
        outputs.append(value.flatten(1))
    torch.testing.assert_close(block(x), torch.cat(outputs, 1), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("depth", BLOCKS)
def test_a_resnets_depth_is_its_number_of_weight_layers(depth):
    with torch.device("meta"):
        model = build("waveletresnet", 2, 64, 2, depth=depth, image_size=32)
    convs = [m for m in model.modules() if isinstance(m, nn.Conv2d) and m.kernel_size != (1, 1)]
    assert len(convs) + 1 == depth


def test_an_unknown_depth_is_refused_with_the_choices():
    with pytest.raises(ModelError, match="6, 10, 14"):
        build("waveletresnet", 2, 64, 2, depth=20)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("eegdbnet", {}), ("sleepeegnet", {}), ("waveletresnet", {"depth": 6, "image_size": 16})],
)
def test_a_planted_rhythm_is_recovered_on_new_windows(name, settings):
    torch.manual_seed(0)
    model = build(name, 2, 128, 2, **settings)
    optimiser = torch.optim.Adam(model.parameters(), 2e-3)

    def batch(size):
        y = torch.arange(size) % 2
        cycles = (5 + 10 * y[:, None, None]) * torch.arange(128) / 128 + torch.rand(size, 1, 1)
        return torch.randn(size, 2, 128) + 2 * torch.sin(2 * torch.pi * cycles), y

    for _ in range(40):
        x, y = batch(16)
        optimiser.zero_grad()
        functional.cross_entropy(model(x), y).backward()
        optimiser.step()
    x, y = batch(64)
    assert (model.eval()(x).argmax(1) == y).float().mean() > 0.85
