"""One-dimensional convolution, dense or in groups."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from models.kernels.blocks import TILE, copy, correlate, whole, write
from models.kernels.intrinsics import add_tile, at, load, store, zeros
from models.kernels.launch import Kernel, inline
from models.kernels.vectors import LANES, Array, Pointer

# A group with TILE filters or more holds a vector of each in registers. A smaller group holds
# this many consecutive vectors of one filter.
_RUN = 4
_SPAN = _RUN * LANES


def convolve(x: Tensor, weight: Tensor, bias: Tensor | None, padding: tuple[int, int]) -> Tensor:
    """`conv1d` with zero padding shorter than the kernel. The weight's shape gives the groups."""
    return _Convolution.apply(x, weight, bias, padding)


class _Convolution(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, weight: Tensor, bias: Tensor | None, padding: tuple[int, int]
    ) -> Tensor:
        ctx.save_for_backward(x, weight)
        ctx.padding = padding
        return _apply(x, weight, bias, padding)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        x, weight = ctx.saved_tensors
        (outputs, fan_in, taps), (left, right) = weight.shape, ctx.padding
        grad, d_x = grad.contiguous(), None
        if ctx.needs_input_grad[0]:
            by_group = weight.unflatten(0, (x.shape[1] // fan_in, -1))
            mirrored = by_group.transpose(1, 2).flip(3).flatten(0, 1)
            d_x = _apply(grad, mirrored, None, (taps - 1 - left, taps - 1 - right))
        d_weight = x.new_zeros(outputs, fan_in, whole(taps, _SPAN))
        scratch = [(grad.shape[2] + d_weight.shape[2] + LANES,), (grad.shape[2] + 2 * _SPAN,)]
        _weight_gradient(x.shape[1], x, grad, d_weight, taps, left, scratch=scratch)
        d_bias = grad.sum((0, 2)) if ctx.needs_input_grad[2] else None
        return d_x, d_weight[..., :taps], d_bias, None


def _apply(x: Tensor, weight: Tensor, bias: Tensor | None, padding: tuple[int, int]) -> Tensor:
    (trials, inputs, times), (outputs, _, taps) = x.shape, weight.shape
    length = times + sum(padding) - taps + 1
    out = x.new_empty(trials, outputs, length)
    bias = x.new_zeros(outputs) if bias is None else bias
    scratch = [(inputs, whole(length, _SPAN) + whole(taps) + LANES), (taps + 2 * _SPAN,)]
    _forward(trials, x, weight, bias, padding[0], out, scratch=scratch)
    return out


@inline
def _run(run: Any, taps: Pointer, count: int, signal: Pointer, spaced: Array) -> Any:
    """Add one filter's correlation with a signal to consecutive vectors.

    Each vector takes the filter delayed by one more vector, so one load of the signal serves all.
    """
    copy(at(spaced, _SPAN), taps, count)
    return correlate(run, at(spaced, _SPAN), -LANES, signal, count + _SPAN - LANES)


@Kernel
def _forward(
    x: Array,
    weight: Array,
    bias: Array,
    left: int,
    out: Array,
    padded: Array,
    spaced: Array,
    first: int,
    last: int,
) -> None:
    (_, inputs, times), (outputs, fan_in, taps), length = x.shape, weight.shape, out.shape[2]
    fan_out = outputs * fan_in // inputs
    for trial in range(first, last):
        for row in range(inputs):
            copy(at(padded, row, left), at(x, trial, row), times)
        for base in range(0, inputs, fan_in):
            lowest = base // fan_in * fan_out
            if fan_out >= TILE:
                for block in range(0, fan_out, TILE):
                    o = lowest + min(block, fan_out - TILE)  # the last block may overlap
                    for t in range(0, length, LANES):
                        tile = zeros(at(x, 0), TILE)
                        for i in range(fan_in):
                            signal = at(padded, base + i, t)
                            tile = correlate(tile, at(weight, o, i), fan_in * taps, signal, taps)
                        for f in range(TILE):
                            write(at(out, trial, o + f, t), tile[f] + at(bias, o)[f], length - t)
                continue
            for o in range(lowest, lowest + fan_out):
                for t in range(0, length, _SPAN):
                    run = zeros(at(x, 0), _RUN)
                    for i in range(fan_in):
                        run = _run(run, at(weight, o, i), taps, at(padded, base + i, t), spaced)
                    for v in range(_RUN):
                        place = t + v * LANES
                        write(at(out, trial, o, place), run[v] + at(bias, o)[0], length - place)


@Kernel
def _weight_gradient(
    x: Array,
    grad: Array,
    d_weight: Array,
    taps: int,
    left: int,
    padded: Array,
    spaced: Array,
    first: int,
    last: int,
) -> None:
    """Each work item is one input row. The gradients act as filters, and the lanes hold taps."""
    (trials, inputs, times), (_, outputs, length) = x.shape, grad.shape
    fan_in = d_weight.shape[1]
    fan_out = outputs * fan_in // inputs
    for trial in range(trials):
        for row in range(first, last):
            copy(at(padded, left), at(x, trial, row), times)
            lowest, i = row // fan_in * fan_out, row % fan_in
            if fan_out >= TILE:
                for block in range(0, fan_out, TILE):
                    o = lowest + min(block, fan_out - TILE)
                    for tap in range(0, taps, LANES):
                        tile = zeros(at(x, 0), TILE)
                        tile = correlate(tile, at(grad, trial, o), length, at(padded, tap), length)
                        for f in range(lowest + block - o, TILE):
                            target = at(d_weight, o + f, i, tap)
                            store(target, load(target) + tile[f])
                continue
            for o in range(lowest, lowest + fan_out):
                for tap in range(0, taps, _SPAN):
                    run = zeros(at(x, 0), _RUN)
                    run = _run(run, at(grad, trial, o), length, at(padded, tap), spaced)
                    add_tile(at(d_weight, o, i, tap), LANES, run)
