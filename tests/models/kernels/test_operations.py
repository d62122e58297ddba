"""Each kernel against PyTorch in float64, at sizes on both sides of every vector and tile edge."""

import copy

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn
from torch.nn import functional

from models.kernels.attention import attention
from models.kernels.convolution import convolve
from models.kernels.dropout import KEEP_ALL, dropout, gelu_dropout
from models.kernels.filterbank import FILTERS, filter_banks
from models.kernels.normpool import ELU, IDENTITY, SQUARE, norm_pool

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
masks = st.sampled_from([KEEP_ALL, (2**61 + 12345, 0.4)])
ACTIVATIONS = {IDENTITY: torch.clone, ELU: functional.elu, SQUARE: torch.square}


def dropped(x, mask):
    return x * dropout(torch.ones(x.shape), mask)


def agree(ours, theirs, *shapes, scale=1.0):
    torch.manual_seed(0)
    single = [(scale * torch.randn(shape)).requires_grad_() for shape in shapes]
    double = [tensor.detach().double().requires_grad_() for tensor in single]
    out, expected = ours(*single), theirs(*double)
    grad = torch.randn(out.shape)
    results = out, *torch.autograd.grad(out, single, grad)
    references = expected, *torch.autograd.grad(expected, double, grad.double())
    for result, reference in zip(results, references, strict=True):
        bound = 2e-5 * max(1.0, reference.abs().max().item())
        torch.testing.assert_close(result.double(), reference, atol=bound, rtol=0)


@quick
@given(*(st.integers(1, most) for most in (3, 10, 19, 70, 140)), st.booleans())
def test_convolution(groups, fan_in, fan_out, taps, length, same):
    padding = ((taps - 1) // 2, taps // 2) if same else (0, 0)
    agree(
        lambda x, w, b: convolve(x, w, b, padding),
        lambda x, w, b: functional.conv1d(functional.pad(x, padding), w, b, groups=groups),
        (2, groups * fan_in, length + taps - 1 - sum(padding)),
        (groups * fan_out, fan_in, taps),
        (groups * fan_out,),
    )


@quick
@given(*(st.integers(1, most) for most in (5, 600, 70, 3)), masks)
def test_filter_bank(chans, times, taps, depth, mask):
    x = torch.randn(2, chans, times, generator=torch.Generator().manual_seed(1))

    centres = x[..., 0]

    def fused(*weights):
        return filter_banks(x, centres, weights, [(slice(0, taps), mask)])

    def stock(weight, bias, spatial):
        rows = functional.pad(x.double(), ((taps - 1) // 2, taps // 2)) - centres[..., None]
        filtered = functional.conv2d(rows[:, None], weight[:, None, None]) + bias[..., None]
        return (spatial @ dropped(functional.elu(filtered), mask)).flatten(1, 2)

    agree(fused, stock, (FILTERS, taps), (2, FILTERS, chans), (FILTERS, depth, chans))


@quick
@given(
    st.integers(1, 40), st.integers(1, 90), st.sampled_from(list(ACTIVATIONS)), masks, st.booleans()
)
def test_norm_pool(pool, extra, activation, mask, training):
    norm = nn.BatchNorm1d(3).train(training)
    reference = copy.deepcopy(norm).double()

    def stock(x):
        return functional.avg_pool1d(dropped(ACTIVATIONS[activation](reference(x)), mask), pool)

    agree(lambda x: norm_pool(x, norm, (activation, mask, pool)), stock, (4, 3, pool + extra - 1))
    torch.testing.assert_close(norm.running_var.double(), reference.running_var, atol=1e-6, rtol=0)


def test_norm_pool_keeps_the_variance_under_an_offset():
    x, norm = torch.randn(8, 2, 500) + 1e5, nn.BatchNorm1d(2, momentum=1.0)
    norm_pool(x, norm, (ELU, KEEP_ALL, 4))
    torch.testing.assert_close(norm.running_var, x.double().var((0, 2)).float())


@quick
@given(st.integers(1, 70), st.integers(1, 3), st.sampled_from([1, 4, 5, 8, 10, 20, 40]), masks)
def test_attention(tokens, heads, size, mask):
    def stock(qkv):
        q, k, v = qkv.permute(2, 0, 3, 1, 4)
        return (dropped((q @ k.mT / size**0.5).softmax(-1), mask) @ v).transpose(1, 2)

    agree(lambda qkv: attention(qkv, mask), stock, (2, tokens, 3, heads, size), scale=2.0)


@quick
@given(st.integers(1, 9000), masks)
def test_gelu(count, mask):
    agree(
        lambda x: gelu_dropout(x, mask),
        lambda x: dropped(functional.gelu(x), mask),
        (count,),
        scale=4.0,
    )


@pytest.mark.parametrize("p", [0.01, 0.1604, 0.5, 0.9])
def test_dropout_masks_have_the_right_rate_and_no_pattern(p):
    count = 1 << 20
    first, second = (dropout(torch.ones(count), (seed, p)) for seed in (7 << 32, (7 << 32) + 1))
    assert first.unique().tolist() == pytest.approx([0, 1 / (1 - p)])
    first, second = ((mask.double() - 1) / (p / (1 - p)) ** 0.5 for mask in (first, second))
    chance = 5 / count**0.5
    assert abs(first.mean()) < chance
    assert abs((first * second).mean()) < chance
    correlations = torch.fft.irfft(torch.fft.rfft(first).abs().square()) / count
    assert correlations[1:4096].abs().max() < chance
