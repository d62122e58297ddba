"""Decides after a split whether a trial can still catch up with the best one."""

import numpy as np

from sweep.tasks.catalogue import Array
from sweep.tasks.scorer import Scorer


def is_beaten(
    scorer: Scorer, metric: str, outputs: Array, leader: Array, errors: float = 1
) -> bool:
    """Whether `outputs` trail the leader's on the same windows by over so many standard errors.

    The error is the jackknife's over subjects, which also serves a pooled score. A Wilcoxon test
    needs a score for each subject, and can reject nothing on the two or three of a first split.
    """
    scorer, leader = scorer.among(slice(len(outputs))), leader[: len(outputs)]

    def lead(kept: Array) -> float:
        part = scorer.among(kept)
        return part.merit(outputs[kept], metric) - part.merit(leader[kept], metric)

    subjects = np.unique(scorer.subjects)
    if len(subjects) < 2:
        return False
    without = np.array([lead(scorer.subjects != subject) for subject in subjects])
    error = np.sqrt((len(subjects) - 1) * without.var())
    return bool(lead(np.ones(len(outputs), dtype=bool)) + errors * error < 0)
