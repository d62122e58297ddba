"""Turns outputs on test windows into scores. Every view takes its scores from here."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from data.protocols import PROTOCOLS
from sweep.display.text import Interval
from sweep.scores import stats
from sweep.scores.pooling import PooledScores
from sweep.tasks.catalogue import TASKS, Array


def one_class(data: Mapping[str, Any]) -> dict[str, str]:
    """The subjects whose windows are all of one class, with that class."""
    if data["task"] != "classification":
        return {}
    held = {name: [c for c, n in counts.items() if n] for name, counts in data["subjects"].items()}
    return {name: classes[0] for name, classes in held.items() if len(classes) == 1}


def is_pooled(data: Mapping[str, Any], protocol: str) -> bool:
    """Whether scores are computed over all subjects' windows together.

    A cross-subject protocol pools as soon as one subject has a single class. Other protocols train
    on the tested subject, so pooling would reward a model for knowing that subject's class balance.
    They pool only if every subject has a single class.
    """
    labelled = sum(any(counts.values()) for counts in data["subjects"].values())
    return len(one_class(data)) >= (1 if PROTOCOLS[protocol].cross_subject else max(labelled, 1))


class ScoreTable:
    """Scores a table of `predictions`, with columns for subject, fold, seed, label and outputs.

    A score is the mean over subjects. If `pooled`, it is instead the score of all windows together,
    averaged over seeds.
    """

    def __init__(
        self,
        data: Mapping[str, Any],
        predictions: pd.DataFrame,
        metrics: Sequence[str],
        *,
        pooled: bool,
    ) -> None:
        self.data, self.predictions, self.pooled = data, predictions, pooled
        self.metrics, self.task = list(metrics), TASKS[data["task"]]
        self._intervals: dict[str, Interval] = {}

    @cached_property
    def y(self) -> Array:
        names = self.data["outputs"]
        if "label" in self.predictions:
            return pd.Index(names).get_indexer(self.predictions["label"])
        return self.predictions[[f"label_{name}" for name in names]].to_numpy()

    @cached_property
    def outputs(self) -> Array:
        return self.predictions[self.task.output_names(self.data["outputs"])].to_numpy()

    @cached_property
    def rounds(self) -> pd.DataFrame:
        """The scores of each round. A round is one test of one subject, in one fold and seed."""
        return self._table(["subject", "fold", "seed"])

    @cached_property
    def subjects(self) -> pd.DataFrame:
        """One row per subject, with the mean of that subject's rounds."""
        return self.rounds.groupby("subject")[self.metrics].mean()

    @cached_property
    def names(self) -> list[str]:
        return sorted(self.predictions["subject"].unique())

    @cached_property
    def seeds(self) -> pd.DataFrame:
        """One row per seed, with the score that this seed alone would give."""
        if self.pooled:
            return self._table(["seed"]).set_index("seed")
        return self.rounds.groupby(["seed", "subject"])[self.metrics].mean().groupby("seed").mean()

    def score(self, metric: str) -> float:
        return float((self.seeds if self.pooled else self.subjects)[metric].mean())

    def spread(self, metric: str) -> float:
        """The SD over subjects, or over folds if there is one subject. It is NaN if pooled."""
        if self.pooled:
            return math.nan
        if len(self.names) == 1:
            return float(self.rounds.groupby("fold")[metric].mean().std())
        return float(self.subjects[metric].std())

    def interval(self, metric: str) -> Interval:
        """A headline score with its 95% confidence interval over subjects."""
        if not self.pooled or not self.names:
            return stats.interval(self.subjects[metric])
        if metric not in self._intervals:
            self._intervals[metric] = Interval(self.score(metric), *self._pool.interval(metric))
        return self._intervals[metric]

    def points(self, metric: str) -> Array:
        """Each subject's own score, or nothing if scores are pooled."""
        return np.empty(0) if self.pooled else self.subjects[metric].to_numpy()

    def beats(self, metric: str, chance: float) -> bool:
        """Whether the score is significantly above chance, by a one-sided test at 2.5%."""
        if not self.pooled:
            return self.interval(metric).low > chance
        return self.score(metric) > chance and self._pool.p_chance(metric) < stats.ALPHA / 2

    def beside(self, other: "ScoreTable", metric: str) -> pd.DataFrame:
        """Both tables' values for each shared subject, in columns whose means are the scores."""
        shared = sorted(set(self.names) & set(other.names))
        sides = {"a": self._shares(metric, shared), "b": other._shares(metric, shared)}
        return pd.DataFrame(sides, index=shared, dtype=float).dropna()

    def less(self, other: "ScoreTable", metric: str) -> Array:
        """This table's value minus the other's, for each shared subject."""
        both = self.beside(other, metric)
        return (both["a"] - both["b"]).to_numpy()

    def _shares(self, metric: str, subjects: list[str]) -> Array:
        if not self.pooled or not subjects:
            return self.subjects[metric].reindex(subjects).to_numpy()
        return self._pool.shares(metric, np.isin(self._pool.people, subjects))

    @cached_property
    def _pool(self) -> PooledScores:
        subjects, seeds = self.predictions["subject"], self.predictions["seed"]
        return PooledScores(subjects.to_numpy(dtype=str), self.y, self.outputs, seeds.to_numpy())

    def _table(self, by: list[str]) -> pd.DataFrame:
        rows = pd.DataFrame(self._rows(by)).reindex(columns=[*by, *self.metrics])
        return rows.astype(dict.fromkeys(self.metrics, float))

    def _rows(self, by: list[str]) -> Iterator[dict[str, Any]]:
        for key, own in self.predictions.groupby(by).indices.items():
            where = dict(zip(by, key if isinstance(key, tuple) else [key], strict=True))
            names = self.data["outputs"]
            yield where | self.task.score(self.y[own], self.outputs[own], names, self.metrics)
