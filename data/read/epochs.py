"""MNE's Epochs as a recording of trials."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data.errors import InputError
from data.names import tidy
from data.read.clock import in_epoch
from data.read.raws import not_eeg
from data.read.recording import RUN_FIELDS, Event, Hints, Piece, Recording, Run, Signal


def from_epochs(
    epochs: Any, hints: Hints, source: str, events: Sequence[list[Event]] | None = None
) -> Recording:
    """Each epoch with its condition, or else its `events`, and with the metadata as variables."""
    # This drops bad epochs, so it comes before their events. picks="all" would omit bad channels.
    x = epochs.get_data()
    sfreq, n_times = float(epochs.info["sfreq"]), x.shape[2]
    if not len(x):
        raise InputError(f"{source} holds no epochs. Were they all rejected?")
    metadata = {} if epochs.metadata is None else epochs.metadata.to_dict("list")
    names = {code: name for name, code in epochs.event_id.items()}
    zero, duration, runs = -float(epochs.tmin), n_times / sfreq, []
    for index, origin in enumerate(_origins(epochs, duration)):
        own = events[index] if events else [Event(zero, 0, tidy(names[epochs.events[index, 2]]))]
        fields = {
            field: tidy(metadata[column][index])
            for field in RUN_FIELDS
            if (column := getattr(hints.read, field) or field) in metadata
        }
        piece = Piece(n_times, partial(_scaled, x[index], 1e6 * hints.read.scale))
        runs.append(Run([piece], in_epoch(own, zero, duration, sfreq), origin, fields, zero))
    return Recording(epochs.ch_names, sfreq, runs, True, not_eeg(epochs), variables=metadata)


def _scaled(volts: NDArray[np.float64], factor: float, picks: list[int]) -> Signal:
    return (volts[picks] * factor).astype(np.float32)


def _origins(epochs: Any, duration: float) -> list[float]:
    """When each epoch began, so that overlap is known; end to end if its events are made up."""
    onsets = epochs.events[:, 0] / float(np.ravel(epochs._raw_sfreq)[0])
    gaps = np.diff(onsets)
    if len(gaps) and gaps.min() > 0 and np.median(gaps) >= 0.04:
        return [float(onset) for onset in onsets + max(epochs.tmin, -onsets[0])]
    return [index * duration for index in range(len(onsets))]
