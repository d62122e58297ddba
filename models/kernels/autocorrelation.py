"""The autocorrelation of a batch, in float64."""

import torch
from torch import Tensor

from models.kernels.blocks import TILE, correlate, whole
from models.kernels.intrinsics import at, load, store_tile, total, zeros
from models.kernels.launch import Kernel
from models.kernels.vectors import LANES, Array

_DOUBLES = LANES // 2
_SPAN = TILE * _DOUBLES


def autocorrelation(x: Tensor, lags: int) -> tuple[Tensor, Tensor]:
    """Over all rows of (batch, channels, samples): the sum, and each lag's sum of products."""
    trials, _, times = x.shape
    span = whole(lags, _SPAN)
    sums = x.new_empty((trials, span + 1), dtype=torch.float64)
    _correlate(trials, x, sums, scratch=[(x.shape[1], span + times + LANES)], dtype=torch.float64)
    sums = sums.sum(0)
    return sums[span], sums[:lags]


@Kernel
def _correlate(x: Array, out: Array, rows: Array, first: int, last: int) -> None:
    _, chans, times = x.shape
    span = out.shape[1] - 1
    for trial in range(first, last):
        summed = zeros(at(rows, 0), 1)[0]
        for chan in range(chans):
            source, row = at(x, trial, chan), at(rows, chan, span)
            for t in range(times):
                row[t] = source[t]
            for t in range(0, times, _DOUBLES):
                summed += load(row + t)
        at(out, trial, span)[0] = total(summed)
        for lag in range(0, span, _SPAN):
            # The row filters itself. Vector i is delayed by i vectors: its lanes are further lags.
            tile = zeros(at(rows, 0), TILE)
            for chan in range(chans):
                delayed, row = at(rows, chan, span - lag), at(rows, chan, span)
                tile = correlate(tile, delayed, -_DOUBLES, row, times)
            store_tile(at(out, trial, lag), _DOUBLES, tile)
