"""Batch norm, an activation, dropout and an average pool in one pass, one feature map at a time."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from models import batchnorm
from models.kernels.blocks import clear, copy, elu, kept, read, whole, write
from models.kernels.dropout import Mask
from models.kernels.intrinsics import (
    at,
    doubled,
    full,
    if_less,
    lane_numbers,
    load,
    pair_sums,
    store,
    store_tile,
    total,
)
from models.kernels.launch import Kernel, inline
from models.kernels.vectors import LANES, Array, Pointer, Vector

IDENTITY, ELU, SQUARE = range(3)
Steps = tuple[int, Mask, int]  # what follows the norm: the activation, the dropout and the pool


def norm_pool(x: Tensor, norm: nn.BatchNorm1d, steps: Steps) -> Tensor:
    """(batch, maps, samples) to (batch, maps, samples // pool). Updates the norm as it would."""
    measure, count = batchnorm.uses_batch(norm), x.shape[0] * x.shape[2]
    if x.shape[1] != norm.num_features or x.shape[2] < steps[2] or (measure and count < 2):
        raise ValueError(f"{norm} and a pool of {steps[2]} cannot take {tuple(x.shape)}.")
    moments = x.new_empty(2, x.shape[1]) if measure else batchnorm.running(norm)
    out = _NormPool.apply(x, norm.weight, norm.bias, moments, (measure, float(norm.eps)), steps)
    if measure:
        batchnorm.update(norm, moments, count)
    return out


class _NormPool(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        x: Tensor,
        gain: Tensor,
        shift: Tensor,
        moments: Tensor,
        mode: tuple[bool, float],
        steps: Steps,
    ) -> Tensor:
        trials, maps, times = x.shape
        ctx.save_for_backward(x, gain, shift, moments)
        ctx.settings, ctx.scratch = (mode, steps), [(whole(times) + 2 * LANES,)]
        out = x.new_empty(trials, maps, times // steps[2])
        _forward(maps, x, gain, shift, moments, mode, steps, out, scratch=ctx.scratch)
        return out

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        x = ctx.saved_tensors[0]
        d_x, d_affine = x.new_empty(x.shape), x.new_empty(2, x.shape[1])
        inputs = *ctx.saved_tensors, *ctx.settings, grad
        _backward(x.shape[1], *inputs, d_x, d_affine, scratch=ctx.scratch)
        return d_x, d_affine[0], d_affine[1], None, None, None


@inline
def _activate(value: Vector, steps: Steps, index: int) -> tuple[Vector, Vector]:
    """The activation with dropout, and its slope."""
    activation, mask, _ = steps
    slope = full(1.0)
    if activation == ELU:
        value, slope = elu(value)
    elif activation == SQUARE:
        value, slope = value * value, value * 2.0
    if mask[1] > 0:
        factor = kept(mask, index, 1)
        value, slope = value * factor, slope * factor
    return value, slope


@inline
def _deviations(x: Array, m: int, centre: float) -> tuple[float, float]:
    """The mean deviation of one map from a centre, and the mean square."""
    trials, _, times = x.shape
    linear, square = 0.0, 0.0
    for trial in range(trials):
        sums, squares = full(0.0), full(0.0)
        for t in range(0, times, LANES):
            deviation = read(at(x, trial, m, t), times - t) - centre
            deviation = if_less(lane_numbers(), times - t, deviation, 0.0)
            sums += deviation
            squares += deviation * deviation
        linear += total(sums)
        square += total(squares)
    return linear / (trials * times), square / (trials * times)


@Kernel
def _forward(
    x: Array,
    gain: Array,
    shift: Array,
    moments: Array,
    mode: tuple[bool, float],
    steps: Steps,
    out: Array,
    row: Array,
    first: int,
    last: int,
) -> None:
    (trials, maps, times), (measure, eps), pool = x.shape, mode, steps[2]
    for m in range(first, last):
        mean, variance = at(moments, 0, m), at(moments, 1, m)
        if measure:  # twice, so that an offset costs the variance no precision
            mean[0] = _deviations(x, m, 0.0)[0]
            error, square = _deviations(x, m, float(mean[0]))
            mean[0] += error
            variance[0] = max(square - error * error, 0.0)
        centre, offset = full(mean[0]), full(at(shift, m)[0])
        scale = full(at(gain, m)[0] / math.sqrt(variance[0] + eps))
        for trial in range(trials):
            for t in range(0, times, LANES):
                value = (read(at(x, trial, m, t), times - t) - centre) * scale + offset
                value = _activate(value, steps, (trial * maps + m) * times + t)[0]
                store(at(row, t), value * (1.0 / pool))
            _pool(at(out, trial, m), at(row, 0), out.shape[2], pool)


@inline
def _pool(out: Pointer, row: Pointer, count: int, pool: int) -> None:
    """Sum each run of `pool` values, overwriting the row."""
    length = count * pool
    while pool % 2 == 0:
        pool, length = pool // 2, length // 2
        for t in range(0, length, LANES):
            store(row + t, pair_sums(load(row + 2 * t), load(row + (2 * t + LANES))))
    if pool == 1:
        for t in range(0, count, LANES):
            write(out + t, load(row + t), count - t)
        return
    for j in range(count):
        sums = full(0.0)
        for t in range(0, pool, LANES):
            sums += if_less(lane_numbers(), pool - t, load(row + (j * pool + t)), 0.0)
        out[j] = total(sums)


@inline
def _unpool(row: Pointer, grad: Pointer, count: int, pool: int, times: int) -> None:
    """Repeat each gradient `pool` times. Samples that no pool covers get zero."""
    odd = pool
    while odd % 2 == 0:
        odd //= 2
    if odd == 1:
        copy(row, grad, count)
    else:
        for j in range(count):
            for t in range(0, odd, LANES):  # what runs over is overwritten by the next
                store(row + (j * odd + t), full(grad[j]))
    length = count * odd
    while length < count * pool:
        for t in range((length - 1) // LANES * LANES, -1, -LANES):
            store_tile(row + 2 * t, LANES, doubled(load(row + t)))
        length *= 2
    clear(row + length, times - length + LANES)


@Kernel
def _backward(
    x: Array,
    gain: Array,
    shift: Array,
    moments: Array,
    mode: tuple[bool, float],
    steps: Steps,
    grad: Array,
    d_x: Array,
    d_affine: Array,
    row: Array,
    first: int,
    last: int,
) -> None:
    (trials, maps, times), (measure, eps), pool = x.shape, mode, steps[2]
    for m in range(first, last):
        inverse = 1.0 / math.sqrt(at(moments, 1, m)[0] + eps)
        centre, offset = full(at(moments, 0, m)[0]), full(at(shift, m)[0])
        scale = at(gain, m)[0] * inverse
        linear, product = 0.0, 0.0
        for trial in range(trials):
            _unpool(at(row, 0), at(grad, trial, m), grad.shape[2], pool, times)
            sums, products = full(0.0), full(0.0)
            for t in range(0, times, LANES):
                deviation = read(at(x, trial, m, t), times - t) - centre
                index = (trial * maps + m) * times + t
                slope = _activate(deviation * scale + offset, steps, index)[1]
                back = load(at(row, t)) * slope * (1.0 / pool)
                sums += back
                products += back * deviation
                write(at(d_x, trial, m, t), back * scale, times - t)
            linear += total(sums)
            product += total(products)
        at(d_affine, 0, m)[0], at(d_affine, 1, m)[0] = product * inverse, linear
        if measure:  # every value also moved the batch's mean and variance
            share = scale / (trials * times)
            constant, slope = full(share * linear), full(share * product * inverse * inverse)
            for trial in range(trials):
                for t in range(0, times, LANES):
                    deviation = read(at(x, trial, m, t), times - t) - centre
                    back = read(at(d_x, trial, m, t), times - t) - constant - deviation * slope
                    write(at(d_x, trial, m, t), back, times - t)
