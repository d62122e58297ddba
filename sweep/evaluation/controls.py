"""Linear models that read only what artefacts look like, tested on the same folds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from scipy import fft

from data.cohort import Cohort
from data.protocols import Split
from models.closed_form import Readout
from sweep.design.study import Design
from sweep.record.predictions import prediction_table
from sweep.record.storage import write_table
from sweep.record.study import Study
from sweep.scalp import regions
from sweep.tasks.catalogue import TASKS, Array

# In Hz.
MAINS, LINE, SLOW, FAST = (50, 60), 1.5, 4, 30
# Less power than this share of the usual at 8 to 30 Hz is a filter's residue, or leakage.
FLOOR = 1e-3
# The most points of a slow time course, the most windows to fit on, and the inverse penalty.
POINTS, MOST, C = 16, 4000, 0.03
CHUNK_VALUES = 1 << 22


def record_controls(design: Design, study: Study) -> None:
    """Write each protocol's controls, once: data and splits are fixed when a fold has ended."""
    missing = [name for name in design.plans if not study.controls(name).exists()]
    if not missing:
        return
    cohort = design.cohort
    read = _features(cohort, _Passband.of(design))
    for protocol in missing:
        tables = [
            prediction_table(cohort, split.test, _fitted(cohort, values, split)).assign(
                control=name, fold=split.name
            )
            for name, values in read.items()
            for split in design.plans[protocol].folds
        ]
        write_table(study.controls(protocol), pd.concat(tables, ignore_index=True))


@dataclass(frozen=True)
class _Passband:
    """What the study's settings leave to every model. A control reads no more than that."""

    low: float = 0
    high: float = np.inf
    notches: tuple[float, ...] = ()

    @classmethod
    def of(cls, design: Design) -> "_Passband":
        recipe = design.cohort.recipe
        low, high = recipe.get("bandpass") or (None, None)
        own = [candidate.values for candidate in design.candidates.values()]
        return cls(
            max(low or 0, min(values.get("highpass", 0) for values in own)),
            min(high or np.inf, max(values.get("lowpass") or np.inf for values in own)),
            tuple(recipe.get("notch") or ()),
        )

    def holds(self, hz: Array) -> Array:
        notched = (np.abs(hz[:, None] - np.array(self.notches)) <= 2 * LINE).any(axis=1)
        return np.asarray((hz >= self.low) & (hz <= self.high) & ~notched)


def _features(cohort: Cohort, passed: _Passband) -> dict[str, Array]:
    """Each control's features for every window. One with nothing to read is left out."""
    hz = fft.rfftfreq(cohort.n_times, 1 / cohort.sfreq)
    away = np.abs(hz[:, None] - MAINS)
    eyes, rim = regions.eye_side(cohort.channels), regions.rim(cohort.channels)
    everywhere = list(range(len(cohort.channels)))
    # In a short window the bins are far apart, and the taper spreads a line over several.
    step = cohort.sfreq / cohort.n_times
    clear = away.min(axis=1) > max(2 * LINE, 2.5 * step)
    wanted = [
        *(("mains", everywhere, line <= max(LINE, step / 2)) for line in away.T),
        ("eyes", eyes, (hz > 0) & (hz < SLOW)),
        ("muscle", rim, (hz > FAST) & (hz <= 45) & clear),
        ("muscle", rim, (hz > 45) & clear),
    ]
    masks = [(hz >= 8) & (hz <= 30), *(band & passed.holds(hz) for _, _, band in wanted)]
    means = np.stack([mask / max(1, mask.sum()) for mask in masks], axis=1)
    power = np.concatenate([_spectra(chunk) @ means for chunk in _chunks(cohort.x)])
    floor = FLOOR * np.median(power[..., 0]) + 1e-30
    # The constant is the chance level of a regression.
    found: dict[str, list[Array]] = {"constant": [np.zeros((len(power), 1))]}
    for place, (name, channels, _) in enumerate(wanted, 1):
        if channels and masks[place].any():
            found.setdefault(name, []).append(np.log(power[:, channels, place].clip(min=floor)))
    if "eyes" in found:  # A glance to the left and one to the right differ only in sign.
        hz = np.arange(cohort.n_times) * cohort.sfreq / (2 * cohort.n_times)
        slow = np.flatnonzero((hz > 0) & (hz < SLOW) & passed.holds(hz))[:POINTS]
        course = [fft.dct(chunk[:, eyes])[..., slow] for chunk in _chunks(cohort.x)]
        found["eyes"].append(np.concatenate(course).reshape(len(power), -1))
    return {name: np.hstack(parts) for name, parts in found.items()}


def _chunks(x: Array) -> Iterator[Array]:
    size = max(1, CHUNK_VALUES // x[0].size)
    return (x[start : start + size] for start in range(0, len(x), size))


def _spectra(x: Array) -> Array:
    taper = np.hanning(x.shape[2] + 1)[:-1].astype(np.float32)
    return np.asarray(np.abs(fft.rfft((x - x.mean(axis=2, keepdims=True)) * taper)) ** 2)


def _fitted(cohort: Cohort, values: Array, split: Split) -> Array:
    """The outputs for the test windows. Outliers are clipped to the training windows' range."""
    task, train = TASKS[cohort.task], split.unvalidated().train
    train = np.random.default_rng(0).permutation(train)[:MOST]
    limits = np.quantile(values[train], [0.02, 0.98], axis=0)
    x, tested = (torch.from_numpy(values[rows].clip(*limits)) for rows in (train, split.test))
    y = cohort.meta.y[train]
    readout = Readout(values.shape[1], len(cohort.outputs), C)
    readout.solve(x, torch.from_numpy(y), torch.from_numpy(task.weights(y)))
    return task.output(readout(tested)).numpy()
