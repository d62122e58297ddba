"""The fast paths compute what the stock layers do. The reference is stock layers in float64."""

import copy
import random

import pytest
import torch

from models import layers, registry
from models.kernels.dropout import draw, dropout
from tests.models.pairs import FAST, TOLERANCE, assert_same, errors, norms, pair, step

pytestmark = pytest.mark.parametrize("name", FAST)
modes = pytest.mark.parametrize("training", [True, False], ids=["training", "evaluation"])


def drawn_settings(name, rng):
    cls = registry.lookup(name)
    drawn = {}
    for key, values in cls.space.items():
        if key in registry.defaults(cls) and "dropout" not in key:
            if isinstance(values, dict):
                steps = round((values["high"] - values["low"]) / values["step"])
                values = [values["low"] + values["step"] * i for i in range(steps + 1)]
            drawn[key] = rng.choice(values)
    return drawn


@modes
@pytest.mark.parametrize("seed", range(4))
def test_any_shape_and_point_of_the_search_space(name, path, training, seed):
    rng = random.Random(f"{name}{seed}")
    shape = rng.randint(2, 5), rng.randint(1, 7), rng.randint(220, 330)
    rate = rng.choice([64, 100, 128, 160])
    fast, stock = pair(name, *shape[1:], sfreq=rate, **drawn_settings(name, rng))
    x = torch.randn(shape)
    assert_same(step(fast.train(training), x), step(stock.train(training), x))


@modes
@pytest.mark.parametrize("case", ["one window", "flat channel", "strided", "microvolts"])
def test_awkward_inputs(name, path, training, case):
    x = {
        "one window": torch.randn(1, 3, 257),
        "flat channel": torch.randn(3, 3, 257) * torch.tensor([1.0, 0.0, 1.0])[:, None],
        "strided": torch.randn(3, 257, 3).mT,
        "microvolts": torch.randn(3, 3, 257).cumsum(-1) * 3,
    }[case]
    fast, stock = pair(name, 3, 257)
    assert_same(step(fast.train(training), x), step(stock.train(training), x))


@modes
@pytest.mark.parametrize("offset", [100.0, 10_000.0])
def test_a_dc_offset_costs_the_precision_that_it_costs_stock_layers(name, path, training, offset):
    """Where float32 itself cannot hold 1e-4, the error is of the order of stock layers'."""
    x = torch.randn(4, 3, 257) + offset * torch.tensor([1.0, -0.5, 0.8])[:, None]
    fast, stock = (module.train(training) for module in pair(name, 3, 257))
    single = copy.deepcopy(stock).float()
    reference = step(stock, x)
    ours, theirs = errors(step(fast, x), reference), errors(step(single, x), reference)
    for kind in "output", "running", "gradient":
        worst = [max(e for key, e in found.items() if kind in key) for found in (ours, theirs)]
        assert worst[0] <= max(TOLERANCE, 10 * worst[1]), kind


@modes
def test_input_gradients(name, path, training):
    fast, stock = (module.train(training) for module in pair(name, 3, 231))
    x = torch.randn(3, 3, 231)
    assert_same(step(fast, x, input_gradient=True), step(stock, x, input_gradient=True))


def test_each_norm_follows_its_own_mode_and_momentum(name, path):
    fast, stock = pair(name, 3, 231)
    for module in fast, stock:
        for norm in norms(module.eval())[::2]:
            norm.train().reset_running_stats()
            norm.momentum = None
    for scale in 1, 2, 3:
        x = scale * torch.randn(3, 3, 231)
        assert_same(step(fast, x), step(stock, x))
    assert norms(fast)[0].num_batches_tracked == 3


def test_fused_dropout_is_plain_dropout_with_the_same_masks(name, monkeypatch):
    def with_our_masks(layer, x):
        return x * dropout(torch.ones(x.shape), draw(layer))

    torch.manual_seed(0)
    fast, stock = pair(name, 3, 291, dropout=0.3)
    x = torch.randn(3, 3, 291)
    torch.manual_seed(1)
    results = step(fast, x)
    monkeypatch.setattr(layers.Dropout, "forward", with_our_masks)
    torch.manual_seed(1)
    assert_same(results, step(stock, x))


def test_recomputed_tiles_draw_the_same_masks(name):
    """A step along the gradient changes the output as the gradient says, dropout included."""
    torch.manual_seed(0)
    fast, _ = pair(name, 2, 231, dropout=0.3)
    fast, x = fast.double(), torch.randn(2, 2, 231, dtype=torch.float64)
    first = next(fast.parameters())

    def total():
        torch.manual_seed(1)
        return fast(x).square().sum()

    before = total()
    (gradient,) = torch.autograd.grad(before, first)
    with torch.no_grad():
        first += 1e-7 * gradient / gradient.norm()
        assert float(total() - before) / 1e-7 == pytest.approx(float(gradient.norm()), rel=1e-3)


def test_nan_reaches_the_output_of_its_own_window_only(name, path):
    x = torch.randn(3, 3, 231)
    x[1, 1, 100] = torch.nan
    out = pair(name, 3, 231)[0].eval()(x)
    assert out.isnan().any(1).tolist() == [False, True, False]


@pytest.mark.parametrize("shape", [(2, 2, 231), (2, 6, 231), (2, 3, 3), (3, 231)])
def test_a_wrong_shape_is_refused(name, path, shape):
    with pytest.raises((RuntimeError, ValueError, IndexError)):
        pair(name, 3, 231)[0](torch.randn(shape))
