"""The information transfer rate of a brain-computer interface that decides once per trial."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from sweep.display.text import Interval
from sweep.scores import stats
from sweep.scores.score_table import ScoreTable
from sweep.tasks.catalogue import Array


def decision_time(score_table: ScoreTable) -> float | None:
    """The mean time in seconds from a trial's start to the end of its last window.

    It is None where an information transfer rate means nothing: in regression, where a person has
    one class, and where windows slide over a continuous recording, which has no trials.
    """
    data = score_table.data
    recipe, seconds = data.get("recipe") or {}, data.get("trial_seconds")
    windows = recipe.get("windows", {})
    if not seconds or score_table.pooled or "accuracy" not in score_table.metrics:
        return None
    if seconds > (data["n_times"] + 1) / data["sfreq"]:  # Trials have several windows.
        if score_table.trials is None:
            return None
    elif "datasets" in recipe or (windows.get("length") and not windows.get("events")):
        return None
    return float(seconds + max(windows.get("offset") or 0, 0))


def bits(accuracy: ArrayLike, classes: int) -> Array:
    """The information in one decision (Wolpaw et al. 2002), which is 0 at and below chance."""
    right = np.maximum(accuracy, 1 / classes)
    nats = math.log(classes) + xlogy(right, right) + xlogy(1 - right, (1 - right) / (classes - 1))
    return np.asarray(np.maximum(nats, 0) / math.log(2))


def bits_per_minute(trials: ScoreTable, seconds: float) -> Interval:
    """The mean rate over subjects.

    The formula assumes that classes are equally likely, so it is given the balanced accuracy.
    Plain accuracy would credit information to a model that always names the commonest class.
    """
    each = bits(trials.subjects["balanced_accuracy"], len(trials.data["outputs"]))
    # A subject who was tested on one class has no AUC, and no balanced accuracy to speak of.
    mean, low, high = stats.interval(each[trials.subjects["auc"].notna()] * 60 / seconds)
    return Interval(mean, float(np.maximum(low, 0)), high)
