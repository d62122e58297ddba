"""Scores over everybody's windows together, with people as the unit of their uncertainty."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sweep.scores.stats import ALPHA
from sweep.tasks.catalogue import Array

RESAMPLES = 1999
# In cross-validation each of two people trains the model that scores the other, so their chance
# likeness counts twice. Permuting or resampling fixed predictions then shows too little spread.
# These factors give about the stated rates on label-permuted simulations (docs/report.md).
_WIDENING, _RESAMPLED = 1.2, 1.5

Floats = NDArray[np.float64]


class PooledScores:
    """Windows reduced to cells, one for each class of each person.

    Resampling people gives cells other weights, and permuting them gives cells other classes.
    Either way F1 and AUC follow from tables of the cells. Seeds are scored apart and averaged.
    """

    def __init__(self, subjects: Array, y: Array, outputs: Array, seeds: Array) -> None:
        self.people, person = np.unique(subjects, return_inverse=True)
        self._size = outputs.shape[1]
        codes, cell = np.unique(person * self._size + y, return_inverse=True)
        self._person, self._class = np.divmod(codes, self._size)
        self._seeds = [
            _Tables(cell[own], outputs[own], len(codes))
            for own in seeds == np.unique(seeds)[:, None]
        ]
        self._alone = np.bincount(self._person)[self._person] == 1

    def interval(self, metric: str) -> tuple[float, float]:
        """A widened percentile bootstrap. People of one class are drawn from among that class."""
        holders = np.bincount(self._class)
        if holders[holders > 0].min() < 2:
            return math.nan, math.nan
        stratum = np.full(len(self.people), -1)
        stratum[self._person[self._alone]] = self._class[self._alone]
        random, weights = np.random.default_rng(0), np.zeros((RESAMPLES, len(self.people)))
        for own in stratum == np.unique(stratum)[:, None]:
            n = own.sum()
            weights[:, own] = random.multinomial(n, np.full(n, 1 / n), RESAMPLES)
        scores = self._scores(metric, weights, self._class)
        if np.isnan(scores).all():
            return math.nan, math.nan
        seen = self._scores(metric, np.ones((1, len(self.people))), self._class)[0]
        ends = np.nanquantile(scores, [ALPHA / 2, 1 - ALPHA / 2])
        low, high = (seen + _RESAMPLED * (ends - seen)).clip(0, 1)
        return float(low), float(high)

    def shares(self, metric: str, among: NDArray[np.bool_]) -> Floats:
        """Each person's part in the score of those `among`: jackknife values, with it as mean."""
        n = int(among.sum())
        weights = np.vstack([among, among & ~np.eye(len(among), dtype=bool)[among]])
        scores = self._scores(metric, weights, self._class)
        without = np.where(np.isnan(scores[1:]), scores[0], scores[1:])
        return np.asarray(scores[0] + _RESAMPLED * (n - 1) * (without.mean() - without))

    def p_chance(self, metric: str) -> float:
        """One-sided. People of one class exchange classes, and others permute their own."""
        random, classes = np.random.default_rng(0), np.tile(self._class, (RESAMPLES, 1))
        family = np.where(self._alone, -1, self._person)
        for own in family == np.unique(family)[:, None]:
            classes[:, own] = random.permuted(classes[:, own], axis=1)
        everybody = np.ones((1, len(self.people)))
        seen = self._scores(metric, everybody, self._class)[0]
        null = self._scores(metric, everybody, classes)
        if np.isnan(seen):
            return math.nan
        as_high = _WIDENING * (null - null.mean()) >= seen - null.mean() - 1e-12
        return float((as_high.sum() + 1) / (RESAMPLES + 1))

    def _scores(self, metric: str, weights: Array, classes: Array) -> Floats:
        """A score for each row of people's `weights` or of cells' `classes`."""
        members = (classes == np.arange(self._size)[:, None, None]) * weights[:, self._person]
        with np.errstate(invalid="ignore", divide="ignore"):
            by_seed = [getattr(tables, metric)(members.astype(float)) for tables in self._seeds]
            return _mean_of_defined(np.array(by_seed))


class _Tables:
    """One seed's cells. A metric takes each cell's weight by class: (classes, draws, cells)."""

    def __init__(self, cell: Array, outputs: Array, n_cells: int) -> None:
        self._cell, self._outputs = cell, outputs
        self._predicted = np.zeros((n_cells, outputs.shape[1]))
        np.add.at(self._predicted, (cell, outputs.argmax(axis=1)), 1)
        self._windows = self._predicted.sum(axis=1)

    def f1(self, members: Floats) -> Floats:
        confusion = members @ self._predicted
        hits = np.einsum("cdc->cd", confusion)
        return _mean_of_defined(2 * hits / (confusion.sum(axis=2) + confusion.sum(axis=0).T))

    def auc(self, members: Floats) -> Floats:
        others = members.sum(axis=0) - members
        won = ((members @ self._wins) * others).sum(axis=2)
        return _mean_of_defined(won / ((members @ self._windows) * (others @ self._windows)))

    @cached_property
    def _wins(self) -> Floats:
        """For each output, how often a window of one cell has more of it than one of another."""
        n = len(self._windows)
        wins = np.empty((self._outputs.shape[1], n, n))
        for table, values in zip(wins, self._outputs.T, strict=True):
            levels, rank = np.unique(values, return_inverse=True)
            for other in range(n):
                tied = np.bincount(rank[self._cell == other], minlength=len(levels))
                table[:, other] = np.bincount(self._cell, (tied.cumsum() - tied / 2)[rank], n)
        return wins


def _mean_of_defined(values: Floats) -> Floats:
    return np.asarray(np.nansum(values, axis=0) / np.isfinite(values).sum(axis=0))
