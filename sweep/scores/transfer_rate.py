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
    one class, and where windows slide over a continuous recording, which has no trials. It is also
    None if the windows of several data sets begin at different times in their trials.
    """
    data = score_table.data
    recipe, seconds = data.get("recipe") or {}, data.get("trial_seconds")
    recipes = [own["recipe"] for own in recipe.get("datasets", {}).values()] or [recipe]
    windows = [own.get("windows", {}) for own in recipes]
    offsets = {max(own.get("offset") or 0, 0) for own in windows}
    if not seconds or score_table.pooled or "accuracy" not in score_table.metrics:
        return None
    if seconds > (data["n_times"] + 1) / data["sfreq"]:  # Trials have several windows.
        if score_table.trials is None:
            return None
    elif any(w.get("length") not in (None, w.get("span")) and not w.get("events") for w in windows):
        return None
    return float(seconds + offsets.pop()) if len(offsets) == 1 else None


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
