"""Trials in memory, filtered and referenced as a saved model's cohort was."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data.errors import InputError
from data.find.found import Found, Source
from data.prepare.steps import build
from data.read import arrays
from data.read.recording import Hints
from data.recipes.loading import checked

_STEPS = ("reference", "notch", "bandpass")


def prepare_trials(
    x: NDArray[Any],
    names: Sequence[str],
    rate: float,
    recipe: Mapping[str, Any],
    *,
    channels: Sequence[str],
    sfreq: float,
    n_times: int,
) -> tuple[NDArray[np.float32], NDArray[np.intp]]:
    """The windows of trials `x` in microvolts, and for each window the trial that it is from."""
    steps = {name: recipe[name] for name in _STEPS if recipe.get(name)}
    if not steps and (list(names), rate, x.shape[2]) == (list(channels), sfreq, n_times):
        return x.astype(np.float32), np.arange(len(x))
    if round(x.shape[2] / rate * sfreq) < n_times:
        raise InputError(
            f"The model takes {n_times / sfreq:g} s at a time, and these trials have "
            f"{x.shape[2] / rate:g} s at {rate:g} Hz. Cut longer ones, or give their `sfreq`."
        )
    read = {"sfreq": rate, "unit": "uV", "signal": "x", "names": list(names), "subject": "trial"}
    values = steps | {
        "name": "trials",
        "read": read | {"axes": ["trials", "channels", "samples"]},
        "channels": list(channels),
        "resample": None if rate == sfreq else sfreq,
        "windows": {"length": n_times / sfreq},
    }
    own = checked(values, "The model's recipe")
    hints = Hints(own, list(names), own.named_channels)
    recording = arrays.from_variables({"x": x, "trial": np.arange(len(x))}, hints, "x")
    found = Found([Source(Path("<trials>"), "the trials")])
    cohort = build(
        found, own, labelled=False, model_sfreq=sfreq, opener=lambda *_: nullcontext(recording)
    )
    windows, trials = np.array(cohort.x), cohort.meta.subject.astype(np.intp)
    if cohort.path:
        cohort.path.unlink(missing_ok=True)  # or each call would leave a copy in the cache
    if lost := sorted(set(range(len(x))) - set(trials.tolist())):
        reasons = ", ".join(dict.fromkeys(drop.reason for drop in cohort.drops))
        raise InputError(f"Trial {lost[0]} gives no window ({reasons}). Leave it out.")
    return windows, trials
