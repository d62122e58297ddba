"""Scores outputs on held-out windows as the test subjects will be scored."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from data.cohort import Cohort
from data.protocols.windows import Rows
from sweep.tasks.catalogue import LOWER_IS_BETTER, TASKS, Array


@dataclass(frozen=True)
class Scorer:
    """A score is a mean over subjects, or pooled where a subject's labels do not vary."""

    task: str
    names: Sequence[str]
    y: Array
    subjects: Array
    pooled: bool

    @classmethod
    def of(cls, cohort: Cohort, trained: Rows, held: Rows) -> "Scorer":
        """Windows of subjects that were also `trained` on are pooled too."""
        y, subjects = cohort.meta.y[held], cohort.meta.subject[held]
        names = np.unique(subjects)
        uniform = any((own == own[0]).all() for own in (y[subjects == name] for name in names))
        pooled = uniform or np.isin(names, cohort.meta.subject[trained]).any()
        return cls(cohort.task, cohort.outputs, y, subjects, bool(pooled))

    def among(self, kept: Array | slice) -> "Scorer":
        return Scorer(self.task, self.names, self.y[kept], self.subjects[kept], self.pooled)

    def scores(self, outputs: Array, metrics: Sequence[str]) -> dict[str, float | None]:
        return {metric: self.score(outputs, metric) for metric in metrics}

    def score(self, outputs: Array, metric: str) -> float | None:
        task = TASKS[self.task]
        if metric == "loss":
            return task.loss(self.y, outputs)
        parts = [slice(None)] if self.pooled else self.subjects == np.unique(self.subjects)[:, None]
        values = [task.score(self.y[p], outputs[p], self.names, [metric])[metric] for p in parts]
        return None if None in values else float(np.mean(np.array(values)))

    def merit(self, outputs: Array, metric: str) -> float:
        """The score with a sign that makes more better, or NaN."""
        score = self.score(outputs, metric)
        return np.nan if score is None else -score if metric in LOWER_IS_BETTER else score
