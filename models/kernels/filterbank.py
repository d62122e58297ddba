"""Temporal filters, ELU, dropout and the spatial sum in one pass.

The (batch, filters, channels, samples) tensor never exists. A piece of it is computed in cache,
used, and computed again in the backward pass.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from models.kernels.blocks import TILE, clear, copy, elu, kept, multiply, read, whole, write
from models.kernels.dropout import Mask
from models.kernels.intrinsics import (
    accumulate,
    add_tile,
    at,
    full,
    load,
    store,
    store_tile,
    total,
    zeros,
)
from models.kernels.launch import Kernel, inline
from models.kernels.vectors import LANES, Array, Pointer

FILTERS = TILE
# Samples that the backward pass takes at once, so that its rows stay in the first-level cache.
_CHUNK = 256
_ROW = _CHUNK + LANES


def filter_banks(
    x: Tensor,
    centres: Tensor,
    weights: tuple[Tensor, Tensor, Tensor],
    banks: Sequence[tuple[slice, Mask]],
) -> Tensor:
    """(batch, channels, samples) to (batch, filters * depth, samples), with no gradient for x.

    Each row gets same padding, and then its centre is subtracted. The weights are the filters
    (filters, taps), their biases (batch, filters, channels) and the spatial weights (filters,
    depth, channels). Every FILTERS filters are a bank, with its span of taps and its dropout.
    """
    return _FilterBanks.apply(x.contiguous(), centres, *weights, banks)


class _FilterBanks(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> Tensor:
        *inputs, banks = arguments
        x, _, weight, _, spatial = inputs
        trials, chans, times = x.shape
        ctx.save_for_backward(*inputs)
        ctx.banks = [(i * FILTERS, s.start, s.stop, mask) for i, (s, mask) in enumerate(banks)]
        ctx.padded = chans, whole(times) + whole(weight.shape[1]) + LANES
        out = x.new_empty(trials, len(weight) * spatial.shape[1], times)
        scratch = [ctx.padded, (chans + 1, FILTERS, LANES)]
        for bank in ctx.banks:
            _forward(trials, *inputs, bank, out, scratch=scratch)
        return out

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        inputs = x, _, weight, bias, spatial = ctx.saved_tensors
        (trials, chans, _), (filters, taps), depth = x.shape, weight.shape, spatial.shape[1]
        # Each window has gradients of its own, so their sum does not depend on the threads.
        d_weight = x.new_zeros(trials, filters, taps + LANES)
        d_bias, d_spatial = x.new_empty(bias.shape), x.new_empty(trials, *spatial.shape)
        outputs, grad = (d_weight, d_bias, d_spatial), grad.contiguous()
        sums = FILTERS, chans, depth + 1, LANES
        scratch = [ctx.padded, (FILTERS * depth, _ROW), (FILTERS, _ROW), sums]
        for bank in ctx.banks:
            _backward(trials, *inputs, bank, grad, *outputs, scratch=scratch)
        return None, None, d_weight[..., :taps].sum(0), d_bias, d_spatial.sum(0), None


@inline
def _pad(padded: Array, x: Array, centres: Array, trial: int, taps: int) -> None:
    (_, chans, times), left = x.shape, (taps - 1) // 2
    for chan in range(chans):
        centre = full(at(centres, trial, chan)[0])
        for t in range(0, left, LANES):
            store(at(padded, chan, t), 0.0 - centre)
        for t in range(0, times + taps - 1 - left, LANES):
            store(at(padded, chan, left + t), read(at(x, trial, chan, t), times - t) - centre)


@inline
def _filter(weight: Array, bank: Any, signal: Pointer) -> Any:
    lowest, start, stop, _ = bank
    return multiply(
        at(weight, lowest, start), (weight.shape[1], 1), signal + start, 1, stop - start
    )


@Kernel
def _forward(
    x: Array,
    centres: Array,
    weight: Array,
    bias: Array,
    spatial: Array,
    bank: Any,
    out: Array,
    padded: Array,
    active: Array,
    first: int,
    last: int,
) -> None:
    (_, chans, times), depth, (lowest, _, _, mask) = x.shape, spatial.shape[1], bank
    for trial in range(first, last):
        _pad(padded, x, centres, trial, weight.shape[1])
        for t in range(0, times, LANES):
            for chan in range(chans):
                store_tile(at(active, chan), LANES, _filter(weight, bank, at(padded, chan, t)))
            for f in range(FILTERS):
                for chan in range(chans):
                    value = elu(load(at(active, chan, f)) + at(bias, trial, lowest + f)[chan])[0]
                    if mask[1] > 0:
                        value *= kept(mask, ((trial * FILTERS + f) * chans + chan) * times + t, 1)
                    store(at(active, chan, f), value)
            for d in range(depth):
                tile = zeros(at(active, 0), TILE)
                for chan in range(chans):
                    factors = at(spatial, lowest, d, chan)
                    tile = accumulate(tile, factors, depth * chans, at(active, chan), LANES)
                store_tile(at(active, chans), LANES, tile)
                for f in range(FILTERS):
                    target = at(out, trial, (lowest + f) * depth + d, t)
                    write(target, load(at(active, chans, f)), times - t)


@Kernel
def _backward(
    x: Array,
    centres: Array,
    weight: Array,
    bias: Array,
    spatial: Array,
    bank: Any,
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
    (_, chans, times), depth, (lowest, _, _, mask) = x.shape, spatial.shape[1], bank
    for trial in range(first, last):
        _pad(padded, x, centres, trial, weight.shape[1])
        clear(at(sums, 0), sums.size)
        for start in range(0, times, _CHUNK):
            count = min(_CHUNK, times - start)
            for row in range(FILTERS * depth):
                copy(at(incoming, row), at(grad, trial, lowest * depth + row, start), count)
            for chan in range(chans):
                signal = at(padded, chan, start)
                for t in range(0, count, LANES):
                    store_tile(at(rows, 0, t), _ROW, _filter(weight, bank, signal + t))
                for f in range(FILTERS):
                    index = ((trial * FILTERS + f) * chans + chan) * times + start
                    mix = at(incoming, f * depth), at(spatial, lowest + f, 0, chan), chans, depth
                    offset = at(bias, trial, lowest + f)[chan]
                    _through_elu(at(rows, f), count, offset, mask, index, mix, at(sums, f, chan))
                # The same correlation again, with the gradients as filters and taps as lanes.
                for tap in range(bank[1], bank[2], LANES):
                    tile = multiply(at(rows, 0), (_ROW, 1), signal + tap, 1, count)
                    add_tile(at(d_weight, trial, lowest, tap), d_weight.shape[2], tile)
        for f in range(FILTERS):
            for chan in range(chans):
                at(d_bias, trial, lowest + f)[chan] = total(load(at(sums, f, chan, depth)))
                for d in range(depth):
                    summed = total(load(at(sums, f, chan, d)))
                    at(d_spatial, trial, lowest + f, d)[chan] = summed


@inline
def _through_elu(
    row: Pointer, count: int, bias: float, mask: Mask, index: int, mix: Any, d_factors: Pointer
) -> None:
    """Replace one filter's output on one channel by its gradient.

    On the way, add to the gradients of its spatial weights and, after them, of its bias.
    """
    incoming, factors, stride, depth = mix
    d_bias = d_factors + depth * LANES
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
