"""Temporal filters, ELU, dropout and the spatial sum in one pass.

The (batch, filters, channels, samples) tensor never exists. A piece of it is computed in cache,
used, and computed again in the backward pass.
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from models.kernels.blocks import TILE, clear, copy, correlate, elu, kept, whole, write
from models.kernels.dropout import Mask
from models.kernels.intrinsics import accumulate, at, full, load, store, store_tile, total, zeros
from models.kernels.launch import Kernel, inline
from models.kernels.vectors import LANES, Array, Pointer

FILTERS = TILE
# Samples that the backward pass takes at once, so that its rows stay in the first-level cache.
_CHUNK = 256
_ROW = _CHUNK + LANES


def filter_bank(x: Tensor, weight: Tensor, bias: Tensor, spatial: Tensor, mask: Mask) -> Tensor:
    """(batch, channels, samples) to (batch, FILTERS * depth, samples), with no gradient for x.

    `weight` is (FILTERS, taps), applied with same padding; `spatial` is (FILTERS, depth, channels).
    """
    return _FilterBank.apply(x, weight, bias, spatial, mask)


class _FilterBank(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, spatial: Tensor, mask: Mask
    ) -> Tensor:
        trials, chans, times = x.shape
        ctx.save_for_backward(x, weight, bias, spatial)
        ctx.mask, ctx.padded = mask, (chans, whole(times) + whole(weight.shape[1]) + LANES)
        out = x.new_empty(trials, FILTERS * spatial.shape[1], times)
        scratch = [ctx.padded, (chans + 1, FILTERS, LANES)]
        _forward(trials, x, weight, bias, spatial, mask, out, scratch=scratch)
        return out

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, bias, spatial = ctx.saved_tensors
        (trials, chans, _), taps, depth = x.shape, weight.shape[1], spatial.shape[1]
        # Each trial has gradients of its own, so their sum does not depend on the threads.
        d_weight = x.new_zeros(trials, FILTERS, whole(taps))
        d_bias, d_spatial = x.new_empty(trials, FILTERS), x.new_empty(trials, *spatial.shape)
        scratch = [
            ctx.padded,
            (FILTERS * depth, _ROW),
            (FILTERS, _ROW),
            (FILTERS, chans * depth + 1, LANES),
        ]
        inputs = x, weight, bias, spatial, ctx.mask, grad
        _backward(trials, *inputs, d_weight, d_bias, d_spatial, scratch=scratch)
        return None, d_weight.sum(0)[:, :taps], d_bias.sum(0), d_spatial.sum(0), None


@inline
def _pad(padded: Array, x: Array, trial: int, taps: int) -> None:
    for chan in range(x.shape[1]):
        copy(at(padded, chan, (taps - 1) // 2), at(x, trial, chan), x.shape[2])


@inline
def _filter(out: Pointer, stride: int, weight: Array, signal: Pointer) -> None:
    taps = weight.shape[1]
    store_tile(out, stride, correlate(zeros(signal, TILE), at(weight, 0), taps, signal, taps))


@Kernel
def _forward(
    x: Array,
    weight: Array,
    bias: Array,
    spatial: Array,
    mask: Mask,
    out: Array,
    padded: Array,
    active: Array,
    first: int,
    last: int,
) -> None:
    _, chans, times = x.shape
    depth = spatial.shape[1]
    for trial in range(first, last):
        _pad(padded, x, trial, weight.shape[1])
        for t in range(0, times, LANES):
            for chan in range(chans):
                _filter(at(active, chan), LANES, weight, at(padded, chan, t))
            for f in range(FILTERS):
                offset = full(at(bias, f)[0])
                for chan in range(chans):
                    value = elu(load(at(active, chan, f)) + offset)[0]
                    if mask[1] > 0:
                        value *= kept(mask, ((trial * FILTERS + f) * chans + chan) * times + t, 1)
                    store(at(active, chan, f), value)
            for d in range(depth):
                tile = zeros(at(active, 0), TILE)
                for chan in range(chans):
                    factors = at(spatial, 0, d, chan)
                    tile = accumulate(tile, factors, depth * chans, at(active, chan), LANES)
                store_tile(at(active, chans), LANES, tile)
                for f in range(FILTERS):
                    write(at(out, trial, f * depth + d, t), load(at(active, chans, f)), times - t)


@Kernel
def _backward(
    x: Array,
    weight: Array,
    bias: Array,
    spatial: Array,
    mask: Mask,
    grad: Array,
    d_weight: Array,
    d_bias: Array,
    d_spatial: Array,
    padded: Array,
    incoming: Array,
    rows: Array,
    sums: Array,
    first: int,
    last: int,
) -> None:
    _, chans, times = x.shape
    depth = spatial.shape[1]
    for trial in range(first, last):
        _pad(padded, x, trial, weight.shape[1])
        clear(at(sums, 0), sums.size)
        for start in range(0, times, _CHUNK):
            count = min(_CHUNK, times - start)
            for row in range(FILTERS * depth):
                copy(at(incoming, row), at(grad, trial, row, start), count)
            for chan in range(chans):
                signal = at(padded, chan, start)
                for t in range(0, count, LANES):
                    _filter(at(rows, 0, t), _ROW, weight, signal + t)
                for f in range(FILTERS):
                    index = ((trial * FILTERS + f) * chans + chan) * times + start
                    mix = at(incoming, f * depth), at(spatial, f, 0, chan), chans, depth
                    into = at(sums, f, chan * depth), at(sums, f, chans * depth)
                    _through_elu(at(rows, f), count, at(bias, f)[0], mask, index, mix, into)
                _add_weight_gradient(d_weight, trial, rows, signal, count)
        for f in range(FILTERS):
            at(d_bias, trial, f)[0] = total(load(at(sums, f, chans * depth)))
            for chan in range(chans):
                for d in range(depth):
                    at(d_spatial, trial, f, d, chan)[0] = total(load(at(sums, f, chan * depth + d)))


@inline
def _through_elu(
    row: Pointer, count: int, bias: float, mask: Mask, index: int, mix: Any, into: Any
) -> None:
    """Replace one filter's output on one channel by its gradient.

    On the way, add to the gradients of its spatial weights and of its bias.
    """
    incoming, factors, stride, depth = mix
    d_factors, d_bias = into
    summed = load(d_bias)
    for t in range(0, count, LANES):
        value, slope = elu(load(row + t) + bias)
        if mask[1] > 0:
            factor = kept(mask, index + t, 1)
            value, slope = value * factor, slope * factor
        back = full(0.0)
        for d in range(depth):
            grad = load(incoming + (d * _ROW + t))
            back += grad * factors[d * stride]
            store(d_factors + d * LANES, load(d_factors + d * LANES) + grad * value)
        store(row + t, back * slope)
        summed += back * slope
    store(d_bias, summed)


@inline
def _add_weight_gradient(
    d_weight: Array, trial: int, rows: Array, signal: Pointer, count: int
) -> None:
    """The same correlation as the forward pass, with the gradients as the filters."""
    for tap in range(0, d_weight.shape[2], LANES):
        tile = correlate(zeros(signal, TILE), at(rows, 0), _ROW, signal + tap, count)
        for f in range(FILTERS):
            target = at(d_weight, trial, f, tap)
            store(target, load(target) + tile[f])
