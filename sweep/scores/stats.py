"""Confidence intervals and paired tests. Every sample here has one value per subject."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from sweep.display.text import Interval

ALPHA = 0.05
EXACT_LIMIT = 20
RESAMPLES = 99_999
# Differences smaller than this are rounding errors.
_TINY = 1e-12


@dataclass(frozen=True)
class Paired:
    """The result of testing the per-subject differences between two scores."""

    n: int
    difference: Interval
    effect: float  # Cohen's dz
    above: int
    below: int
    p_permutation: float
    p_t: float


def interval(values: ArrayLike) -> Interval:
    """The mean of the defined values, with Student's 95% confidence interval."""
    sample = _defined(values)
    if len(sample) < 2:
        return Interval(float(sample[0]) if len(sample) else math.nan, math.nan, math.nan)
    error = sample.std(ddof=1) / math.sqrt(len(sample))
    mean, half = (
        float(sample.mean()),
        float(special.stdtrit(len(sample) - 1, 1 - ALPHA / 2) * error),
    )
    return Interval(mean, mean - half, mean + half)


def p_above_zero(values: ArrayLike) -> float:
    """The one-sided p-value of Student's t-test. It is NaN with fewer than two values."""
    sample = _defined(values)
    if len(sample) < 2:
        return math.nan
    error = max(sample.std(ddof=1) / math.sqrt(len(sample)), _TINY)
    return float(special.stdtr(len(sample) - 1, -sample.mean() / error))


def proportion(hits: float, n: int) -> Interval:
    """A share of `n` people, with Clopper and Pearson's exact 95% interval."""
    if not n:
        return Interval(math.nan, math.nan, math.nan)
    low = special.betaincinv(hits, n - hits + 1, ALPHA / 2) if hits > 0 else 0.0
    high = special.betaincinv(hits + 1, n - hits, 1 - ALPHA / 2) if hits < n else 1.0
    return Interval(hits / n, float(low), float(high))


def paired(differences: ArrayLike) -> Paired:
    """Two-sided tests that the mean difference is zero. With no spread, t and dz are undefined."""
    sample = _defined(differences)
    n = len(sample)
    spread = sample.std(ddof=1) if n > 1 else 0.0
    effect = float(sample.mean() / spread) if spread > _TINY else math.nan
    return Paired(
        n=n,
        difference=interval(sample),
        effect=effect,
        above=int((sample > _TINY).sum()),
        below=int((sample < -_TINY).sum()),
        p_permutation=_sign_flip(sample) if n > 1 else math.nan,
        p_t=float(2 * special.stdtr(n - 1, -abs(effect) * math.sqrt(n))),
    )


def holm(p_values: ArrayLike) -> NDArray[np.float64]:
    """Holm's step-down adjustment. A test that could not be made is not counted."""
    p = np.array(p_values, dtype=float)
    order = np.argsort(p)[: np.isfinite(p).sum()]  # NaN sorts last.
    p[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return p


def smallest_p(n: int) -> float:
    """The smallest p-value that the permutation test can give with `n` subjects."""
    return 2.0 ** (1 - n) if n <= EXACT_LIMIT else 1 / (RESAMPLES + 1)


def _sign_flip(sample: NDArray[np.float64]) -> float:
    """The share of sign patterns whose sum is at least as far from zero as the observed sum.

    SciPy's `permutation_test` gives the same result, but takes up to a second per pair.
    """
    seen = abs(sample.sum()) - _TINY
    if len(sample) <= EXACT_LIMIT:
        sums = sample[:1]  # A pattern and its opposite are equally far from zero.
        for value in sample[1:]:
            sums = np.concatenate([sums + value, sums - value])
        return float((np.abs(sums) >= seen).mean())
    random = np.random.default_rng(0)
    sums = np.zeros(RESAMPLES)
    # One random byte picks the signs of eight values, from a table of their 256 possible sums.
    signs = 2.0 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1) - 1
    for eight in np.pad(sample, (0, -len(sample) % 8)).reshape(-1, 8):
        sums += (signs @ eight)[np.frombuffer(random.bytes(RESAMPLES), dtype=np.uint8)]
    return float(((np.abs(sums) >= seen).sum() + 1) / (RESAMPLES + 1))


def _defined(values: ArrayLike) -> NDArray[np.float64]:
    sample = np.asarray(values, dtype=float)
    return sample[np.isfinite(sample)]
