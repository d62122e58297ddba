"""Dropout from one seed, with no mask drawn or stored."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from models.kernels.blocks import gelu, kept, read, write
from models.kernels.intrinsics import at
from models.kernels.launch import Kernel
from models.kernels.vectors import LANES, Array

Mask = tuple[int, float]  # a seed, and the probability of dropping a value
KEEP_ALL: Mask = (0, 0.0)
_BLOCK = 4096


def draw(layer: nn.Dropout) -> Mask:
    """The mask of one call to a layer, from torch's global generator."""
    if not layer.training or layer.p == 0:
        return KEEP_ALL
    return int(torch.randint(1 << 62, (), device="cpu")), min(float(layer.p), 1 - 2.0**-32)


def dropout(x: Tensor, mask: Mask) -> Tensor:
    """Zero the values that the mask drops, and scale up the others."""
    return x if mask == KEEP_ALL else _Dropout.apply(x, mask)


def gelu_dropout(x: Tensor, mask: Mask) -> Tensor:
    """GELU and then dropout."""
    return _GeluDropout.apply(x, mask)


class _Dropout(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, mask: Mask) -> Tensor:
        ctx.mask = mask
        out = x.new_empty(x.shape)
        _drop(-(-x.numel() // _BLOCK), x.reshape(-1), out.view(-1), mask)
        return out

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return dropout(grad, ctx.mask), None


class _GeluDropout(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, mask: Mask) -> Tensor:
        out, slopes = x.new_empty(x.shape), x.new_empty(x.shape)
        _gelu(-(-x.numel() // _BLOCK), x.reshape(-1), out.view(-1), slopes.view(-1), mask)
        ctx.save_for_backward(slopes)
        return out

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return grad * ctx.saved_tensors[0], None


@Kernel
def _drop(x: Array, out: Array, mask: Mask, first: int, last: int) -> None:
    for i in range(first * _BLOCK, min(last * _BLOCK, len(x)), LANES):
        count = min(len(x) - i, LANES)
        write(at(out, i), read(at(x, i), count) * kept(mask, i, 1), count)


@Kernel
def _gelu(x: Array, out: Array, slopes: Array, mask: Mask, first: int, last: int) -> None:
    for i in range(first * _BLOCK, min(last * _BLOCK, len(x)), LANES):
        count, factor = min(len(x) - i, LANES), kept(mask, i, 1)
        value, slope = gelu(read(at(x, i), count))
        write(at(out, i), value * factor, count)
        write(at(slopes, i), slope * factor, count)
