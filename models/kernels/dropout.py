"""Dropout from one seed, with no mask drawn or stored."""

from typing import Any

import torch
from torch import Tensor, nn

from models.kernels.blocks import kept, read, write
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


@Kernel
def _drop(x: Array, out: Array, mask: Mask, first: int, last: int) -> None:
    end = min(last * _BLOCK, len(x))
    for i in range(first * _BLOCK, end, LANES):
        count = min(end - i, LANES)
        write(at(out, i), read(at(x, i), count) * kept(mask, i, 1), count)
