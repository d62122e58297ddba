"""The fast paths: exact rewrites of the stock layers, on any device.

Each function takes a fused kernel where one serves, and device-neutral PyTorch elsewhere.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.utils.checkpoint import checkpoint

from models import batchnorm, kernels
from models.kernels import convolution, filterbank
from models.kernels.dropout import KEEP_ALL, draw
from models.moments import window_moments

# Values in one tile of the (batch, filters, channels, samples) tensor: 32 MiB in float32.
TILE_VALUES = 1 << 23


def same_padding(kernel: int) -> tuple[int, int]:
    """Zeros before and after a signal that keep its length; an even kernel has one more after."""
    return (kernel - 1) // 2, kernel // 2


def mix(x: Tensor, weight: Tensor) -> Tensor:
    """Weighted sums of the rows of (batch, rows, samples). `matmul` would copy the input."""
    return torch.bmm(weight.expand(len(x), -1, -1), x)


def convolve(
    x: Tensor, weight: Tensor, bias: Tensor | None, *, groups: int = 1, same: bool = False
) -> Tensor:
    """`conv1d` with same padding or none."""
    _, fan_in, taps = weight.shape
    padding = same_padding(taps) if same else (0, 0)
    # A kernel checks no bounds, so a wrong shape goes on to PyTorch, which refuses it.
    fits = x.dim() == 3 and x.shape[1] == groups * fan_in and x.shape[2] + sum(padding) >= taps
    if fits and kernels.serve(x, weight):
        if taps == groups == 1:
            mixed = mix(x, weight.squeeze(2))
            return mixed if bias is None else mixed + bias[:, None]
        return convolution.convolve(x, weight, bias, padding)
    padded = functional.pad(x, padding) if any(padding) else x
    return functional.conv1d(padded, weight, bias, groups=groups)


def fold(x: Tensor, convs: Iterable[Any], norms: Iterable[Any]) -> Iterator[tuple[Tensor, Tensor]]:
    """For each temporal convolution and the batch norm after it, one weight and bias for both.

    In training the batch's statistics come from the input's moments, and autograd through these
    small products gives the gradient that the batch norm would.
    """
    pairs = list(zip(convs, norms, strict=True))
    measured = [conv.kernel_size[1] for conv, norm in pairs if batchnorm.uses_batch(norm)]
    moments = window_moments(x, max(measured)) if measured else None
    for conv, norm in pairs:
        weight = conv.weight.flatten(1).double()
        bias = 0.0 if conv.bias is None else conv.bias.double()
        if moments and batchnorm.uses_batch(norm):
            window = moments.narrowed(weight.shape[1])
            mean = weight @ window.mean + bias
            variance = (weight @ window.covariance * weight).sum(1).relu()
            batchnorm.update(norm, mean, variance, x.numel())
        else:
            mean, variance = (statistic.double() for statistic in batchnorm.running(norm))
        scale = norm.weight * (variance + norm.eps).rsqrt()
        folded = weight * scale[:, None], norm.bias + (bias - mean) * scale
        yield folded[0].to(conv.weight.dtype), folded[1].to(conv.weight.dtype)


def filter_bank(
    x: Tensor, weight: Tensor, bias: Tensor, spatial: Tensor, dropout: nn.Dropout | None = None
) -> Tensor:
    """Temporal filters, ELU, dropout and a depthwise spatial convolution's weights, in tiles.

    A tile is computed again in the backward pass, so only the input is kept for it.
    """
    spatial = spatial.reshape(len(weight), -1, spatial.shape[2])
    if x.shape[1] != spatial.shape[2]:
        raise ValueError(f"The model has {spatial.shape[2]} channels; the input has {x.shape[1]}.")
    if kernels.serve(x, weight) and len(weight) == filterbank.FILTERS and not x.requires_grad:
        mask = draw(dropout) if dropout else KEEP_ALL
        return filterbank.filter_bank(x, weight, bias, spatial, mask)
    p = dropout.p if dropout and dropout.training else 0.0
    tiles = x.tensor_split(min(len(x), -(-x.numel() * len(weight) // TILE_VALUES)))
    options: dict[str, Any] = {"use_reentrant": False, "preserve_rng_state": p > 0}
    return torch.cat([checkpoint(_tile, t, weight, bias, spatial, p, **options) for t in tiles])


def _tile(x: Tensor, weight: Tensor, bias: Tensor, spatial: Tensor, p: float) -> Tensor:
    padded = functional.pad(x[:, None], same_padding(weight.shape[1]))
    active = functional.elu_(functional.conv2d(padded, weight[:, None, None], bias))
    return (spatial @ functional.dropout(active, p)).flatten(1, 2)
