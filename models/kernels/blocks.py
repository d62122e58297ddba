"""Pieces that several kernels share: products, exponentials, dropout masks and copies."""

from typing import Any

from models.kernels.intrinsics import (
    accumulate,
    full,
    if_less,
    lane_numbers,
    load,
    load_first,
    recast,
    store,
    store_first,
    zeros,
)
from models.kernels.launch import inline
from models.kernels.vectors import LANES, Pointer, Vector

# Sums kept in registers at once: enough to hide the latency of a multiply-add.
TILE = 8
# Adding this rounds a float to an integer n, and leaves the exponent of 2**n in its low bits.
_ROUNDER = 1.5 * 2**23 + 127
_GOLDEN = 0x9E3779B1


def whole(count: int, size: int = LANES) -> int:
    """A count rounded up to whole vectors, or to another size."""
    return -(-count // size) * size


@inline
def correlate(tile: Any, filters: Pointer, stride: int, signal: Pointer, taps: int) -> Any:
    """Add to each of a tile's vectors the signal's correlation with one filter."""
    for tap in range(taps):
        tile = accumulate(tile, filters + tap, stride, signal + tap, 0)
    return tile


@inline
def multiply(a: Pointer, strides: tuple[int, int], b: Pointer, step: int, inner: int) -> Any:
    """TILE rows of the matrix `a`, given its strides, times a column of vectors `step` apart."""
    tile = zeros(b, TILE)
    for i in range(inner):
        tile = accumulate(tile, a + i * strides[1], strides[0], b + i * step, 0)
    return tile


@inline
def _exp_parts(x: Vector) -> tuple[Vector, Vector]:
    """`scale` and `rest` with exp(x) = scale * (1 + rest), for x <= 0, to float32 precision."""
    x = if_less(x, -30.0, -30.0, x)  # keeps later products clear of slow subnormal numbers
    rounded = x * 1.4426950408889634 + _ROUNDER
    r = x - (rounded - _ROUNDER) * 0.6931471805599453
    series = ((0.00831252 * r + 0.04189011) * r + 0.16667114) * r + 0.49999232
    return recast(recast(rounded) << 23), series * (r * r) + r


@inline
def exp(x: Vector) -> Vector:
    """The exponential of values that are not positive."""
    scale, rest = _exp_parts(x)
    return scale * rest + scale


@inline
def elu(x: Vector) -> tuple[Vector, Vector]:
    """ELU and its slope. NaN stays NaN."""
    scale, rest = _exp_parts(x)
    return (
        if_less(x, 0.0, scale * rest + (scale - 1.0), x),
        if_less(x, 0.0, scale * rest + scale, 1.0),
    )


@inline
def gelu(x: Vector) -> tuple[Vector, Vector]:
    """GELU and its slope, with erf to 1.5e-7 (Abramowitz and Stegun, 7.1.26)."""
    t = 1.0 / (if_less(x, 0.0, 0.0 - x, x) * 0.23164189 + 1.0)
    series = (((0.5307027145 * t - 0.7265760135) * t + 0.7107068705) * t - 0.142248368) * t
    bell = exp(x * x * -0.5)
    tail = (series + 0.127414796) * t * bell
    below = if_less(x, 0.0, tail, 1.0 - tail)
    return x * below, x * bell * 0.3989422804014327 + below


@inline
def kept(mask: tuple[int, float], index: int, stride: int) -> Vector:
    """Dropout's factors, 0 or 1 / (1 - p), for the values at `index`, `index + stride`, ...

    They are a hash of the mask's seed and the value's flat index, so the backward pass computes
    them again and every kernel gives the mask that the plain dropout kernel would.
    """
    seed, p = mask
    bits = lane_numbers() * (stride * _GOLDEN) + (index * _GOLDEN + seed)
    bits = (bits ^ (bits >> 16)) * 0x21F0AAAD
    bits = (bits ^ (bits >> 15) ^ (seed >> 32)) * 0x735A2D97
    return if_less(bits, int(p * 2.0**32), 0.0, 1.0 / (1.0 - p))


@inline
def read(source: Pointer, count: int) -> Vector:
    """A vector from a row with `count` values left. Only a row's last vector is masked."""
    return load(source) if count >= LANES else load_first(source, count)


@inline
def write(target: Pointer, vector: Vector, count: int) -> None:
    """Write a vector into a row with `count` places left."""
    if count >= LANES:
        store(target, vector)
    else:
        store_first(target, vector, count)


@inline
def copy(target: Pointer, source: Pointer, count: int) -> None:
    """Copy a row, and fill the rest of its last vector with zeros."""
    for i in range(0, count, LANES):
        store(target + i, read(source + i, count - i))


@inline
def clear(target: Pointer, count: int) -> None:
    """Zero whole vectors."""
    for i in range(0, count, LANES):
        store(target + i, full(0.0))
