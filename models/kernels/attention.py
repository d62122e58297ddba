"""Multi-head self-attention with dropout, without the (batch, heads, tokens, tokens) tensor.

The lanes are queries, so a softmax over the keys needs no sum across lanes.
"""

import math
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from models.kernels.blocks import TILE, clear, copy, exp, kept, multiply, whole, write
from models.kernels.dropout import Mask
from models.kernels.intrinsics import add_tile, at, full, if_less, load, store, store_tile
from models.kernels.launch import Kernel, inline
from models.kernels.vectors import LANES, Array, Pointer

_QUERY, _KEY, _VALUE, _GRAD, _D_KEY, _D_VALUE = range(6)


def attention(qkv: Tensor, mask: Mask) -> Tensor:
    """(batch, tokens, 3, heads, size) to (batch, tokens, heads, size)."""
    return _Attention.apply(qkv, mask)


class _Attention(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, qkv: Tensor, mask: Mask) -> Tensor:
        trials, tokens, _, heads, size = qkv.shape
        ctx.save_for_backward(qkv)
        # One head's rows; one vector of queries, transposed; and their weights on every key.
        ctx.mask, rows, columns = mask, whole(tokens), whole(size)
        ctx.scratch = [(6, rows, columns), (columns, LANES), (3, rows, LANES)]
        out = qkv.new_empty(trials, tokens, heads, size)
        _forward(trials * heads, qkv, mask, out, scratch=ctx.scratch)
        return out

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        (qkv,) = ctx.saved_tensors
        d_qkv = qkv.new_empty(qkv.shape)
        _backward(qkv.shape[0] * qkv.shape[3], qkv, ctx.mask, grad, d_qkv, scratch=ctx.scratch)
        return d_qkv, None


@inline
def _product(out: Pointer, rows: int, a: Pointer, strides: Any, b: Pointer, inner: int) -> None:
    """The matrix `a`, with its row and column strides, times a column of vectors."""
    for row in range(0, rows, TILE):
        tile = multiply(a + row * strides[0], strides, b, LANES, inner)
        store_tile(out + row * LANES, LANES, tile)


@inline
def _against(out: Pointer, head: Array, turned: Array, parts: Any, start: int, shape: Any) -> None:
    """The dot products of every row of one part with a vector of rows of another."""
    (every, some), (tokens, size), columns = parts, shape, head.shape[2]
    for lane in range(min(LANES, tokens - start)):
        source = at(head, some, start + lane)
        for e in range(size):
            at(turned, e, lane)[0] = source[e]
    _product(out, tokens, at(head, every), (columns, 1), at(turned, 0), size)


@inline
def _softmax(scores: Pointer, tokens: int, scale: float) -> None:
    highest, summed = load(scores), full(0.0)
    for j in range(0, tokens * LANES, LANES):
        highest = if_less(load(scores + j), highest, highest, load(scores + j))
    for j in range(0, tokens * LANES, LANES):
        weight = exp((load(scores + j) - highest) * scale)
        store(scores + j, weight)
        summed += weight
    inverse = 1.0 / summed
    for j in range(0, tokens * LANES, LANES):
        store(scores + j, load(scores + j) * inverse)


@inline
def _turn_back(out: Pointer, stride: int, turned: Array, count: int, size: int) -> None:
    for lane in range(min(count, LANES)):
        for e in range(size):
            out[lane * stride + e] = at(turned, e, lane)[0]


@inline
def _gather(head: Array, qkv: Array, trial: int, h: int) -> None:
    for token in range(qkv.shape[1]):
        for part in range(3):
            copy(at(head, part, token), at(qkv, trial, token, part, h), qkv.shape[4])


@Kernel
def _forward(
    qkv: Array,
    mask: Mask,
    out: Array,
    head: Array,
    turned: Array,
    scores: Array,
    first: int,
    last: int,
) -> None:
    _, tokens, _, heads, size = qkv.shape
    weights = at(scores, 0)
    for item in range(first, last):
        trial, h = item // heads, item % heads
        _gather(head, qkv, trial, h)
        for start in range(0, tokens, LANES):
            _against(weights, head, turned, (_KEY, _QUERY), start, (tokens, size))
            _softmax(weights, tokens, 1.0 / math.sqrt(size))
            if mask[1] > 0:
                for j in range(tokens):
                    factor = kept(mask, (item * tokens + start) * tokens + j, tokens)
                    store(at(scores, 0, j), load(at(scores, 0, j)) * factor)
            _product(at(turned, 0), size, at(head, _VALUE), (1, head.shape[2]), weights, tokens)
            _turn_back(at(out, trial, start, h), heads * size, turned, tokens - start, size)


@inline
def _add_over_queries(head: Array, parts: Any, weights: Pointer, start: int, tokens: int) -> None:
    """Add to each row of one part the weighted sum of a vector of rows of another."""
    (into, source), columns, count = parts, head.shape[2], min(LANES, tokens - start)
    for e in range(0, columns, LANES):
        for j in range(0, tokens, TILE):
            rows = at(head, source, start, e)
            tile = multiply(weights + j * LANES, (LANES, 1), rows, columns, count)
            add_tile(at(head, into, j, e), columns, tile)


@Kernel
def _backward(
    qkv: Array,
    mask: Mask,
    grad: Array,
    d_qkv: Array,
    head: Array,
    turned: Array,
    scores: Array,
    first: int,
    last: int,
) -> None:
    _, tokens, _, heads, size = qkv.shape
    weights, d_scores, dropped = at(scores, 0), at(scores, 1), at(scores, 2)
    scale, columns = 1.0 / math.sqrt(size), head.shape[2]
    for item in range(first, last):
        trial, h = item // heads, item % heads
        _gather(head, qkv, trial, h)
        for token in range(tokens):
            copy(at(head, _GRAD, token), at(grad, trial, token, h), size)
        clear(at(head, _D_KEY), 2 * head.shape[1] * columns)
        for start in range(0, tokens, LANES):
            _against(weights, head, turned, (_KEY, _QUERY), start, (tokens, size))
            _softmax(weights, tokens, scale)
            _against(d_scores, head, turned, (_VALUE, _GRAD), start, (tokens, size))
            expected = full(0.0)
            for j in range(tokens):
                weight = load(at(scores, 0, j))
                weight *= kept(mask, (item * tokens + start) * tokens + j, tokens)
                back = weight * load(at(scores, 1, j))
                store(at(scores, 2, j), weight)
                store(at(scores, 1, j), back)
                expected += back
            for j in range(0, tokens * LANES, LANES):
                store(d_scores + j, (load(d_scores + j) - load(weights + j) * expected) * scale)
            _add_over_queries(head, (_D_VALUE, _GRAD), dropped, start, tokens)
            _add_over_queries(head, (_D_KEY, _QUERY), d_scores, start, tokens)
            _product(at(turned, 0), size, at(head, _KEY), (1, columns), d_scores, tokens)
            target = at(d_qkv, trial, start, _QUERY, h)
            _turn_back(target, 3 * heads * size, turned, tokens - start, size)
        for token in range(tokens):
            for e in range(0, size, LANES):
                for part in range(2):
                    row = load(at(head, _D_KEY + part, token, e))
                    write(at(d_qkv, trial, token, _KEY + part, h, e), row, size - e)
