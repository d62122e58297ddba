"""Events from a marker channel or from a file of their own."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data.errors import InputError, named
from data.names import is_blank, tidy
from data.read.recording import Event, Recording
from data.tables import Sheet, read_table

# Customary names of a column of labels or events, the likeliest first.
LABEL_COLUMNS = (
    *("trial_type", "label", "labels", "stage", "class", "marker", "markers", "event"),
    *("description", "state", "condition", "trigger", "stim", "value", "y"),
)


def from_markers(markers: NDArray[Any], sfreq: float) -> list[Event]:
    """An event for each run of equal values."""
    markers = markers.astype(str) if markers.dtype.kind == "O" else markers
    same = (markers[1:] == markers[:-1]) | ((markers != markers)[1:] & (markers != markers)[:-1])
    starts = np.flatnonzero(np.r_[True, ~same])
    lengths = np.diff(starts, append=len(markers))
    runs = zip(starts.tolist(), lengths.tolist(), map(tidy, markers[starts].tolist()), strict=True)
    return [Event(at / sfreq, n / sfreq, name) for at, n, name in runs if not is_blank(name)]


def from_annotations(annotations: Any, first_time: float = 0.0) -> list[Event]:
    """MNE's annotations as events."""
    rows = zip(annotations.onset, annotations.duration, annotations.description, strict=True)
    return [Event(float(at - first_time), float(n), tidy(name)) for at, n, name in rows]


def from_sheet(sheet: Sheet, column: str | None) -> list[Event]:
    """The events in a table with an `onset` and perhaps a `duration`, in seconds."""
    names = sheet.column(column or sheet.first_of(LABEL_COLUMNS))
    onsets = sheet.numbers("onset")
    durations = sheet.numbers("duration") if sheet.has("duration") else [None] * len(names)
    events = []
    for row, onset, duration, name in zip(sheet.rows, onsets, durations, names, strict=True):
        if is_blank(name):
            continue
        if onset is None:
            raise InputError(f"{sheet.path}, line {row.line}: '{name}' has no onset. Give it one.")
        events.append(Event(onset, duration or 0, name))
    return sorted(events, key=lambda event: event.onset)


def read_events(path: Path, column: str | None = None) -> list[Event]:
    """The events in a table, or in an EDF+ or FIF file of annotations."""
    if path.suffix.lower() not in (".edf", ".bdf", ".fif"):
        return from_sheet(read_table(path, ["onset"]), column)
    import mne

    with named(path):
        return from_annotations(mne.read_annotations(path))


def with_events(recording: Recording, path: Path | None, column: str | None) -> Recording:
    """Events from a companion file take the place of the recording's own."""
    if path is None or recording.epoched or len(recording.pieces) > 1:
        return recording
    return replace(
        recording, pieces=[replace(recording.pieces[0], events=read_events(path, column))]
    )
