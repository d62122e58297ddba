"""Events from a file of their own."""

import math
import re
from pathlib import Path
from typing import Any

from data.errors import InputError, named
from data.names import is_blank, tidy
from data.read.clock import from_stamps, in_order
from data.read.recording import Event, Recording, Run
from data.recipes.corrections import Correction
from data.tables import Sheet, read_table

# Customary names of a column of labels or events, the likeliest first.
LABEL_COLUMNS = (
    *("trial_type", "label", "labels", "stage", "class", "marker", "markers", "event"),
    *("description", "state", "condition", "trigger", "stim", "value", "y"),
)
_MNE_EVENTS = re.compile(r"([-_]eve\.(fif|fif\.gz|txt|lst)|\.eve)$", re.IGNORECASE)


def from_annotations(annotations: Any, first_time: float = 0.0) -> list[Event]:
    """MNE's annotations as events."""
    rows = zip(annotations.onset, annotations.duration, annotations.description, strict=True)
    return [
        Event(float(at - first_time), float(n) if n > 0 else 0.0, tidy(name))
        for at, n, name in rows
    ]


def from_sheet(sheet: Sheet, column: str | None) -> list[Event]:
    """An event for each row of a table with an `onset` and perhaps a `duration`, in seconds."""
    names = sheet.column(column or sheet.first_of(LABEL_COLUMNS))
    onsets = sheet.numbers("onset")
    durations = sheet.numbers("duration") if sheet.has("duration") else [None] * len(names)
    return in_order(
        Event(math.nan if onset is None else onset, duration or 0, "" if is_blank(name) else name)
        for onset, duration, name in zip(onsets, durations, names, strict=True)
    )


def is_table(path: Path) -> bool:
    """Whether a file of events or labels is a table, and not one of MNE's or an EDF+ file."""
    return not (_MNE_EVENTS.search(path.name) or path.suffix.lower() in (".edf", ".bdf", ".fif"))


def read_events(path: Path, column: str | None, recording: Recording) -> list[Event]:
    """The events in a table, in one of MNE's files of events or annotations, or in EDF+."""
    if is_table(path):
        return from_sheet(read_table(path, ["onset"]), column)
    import mne

    first, sfreq = recording.first_sample, recording.sfreq
    with named(path):
        if _MNE_EVENTS.search(path.name):
            rows = mne.read_events(path).tolist()
            return in_order(Event((at - first) / sfreq, 0.0, str(code)) for at, _, code in rows)
        annotations = mne.read_annotations(path)
    if first and annotations.orig_time:  # They count from the start of the measurement.
        recording.corrections.add(Correction.EVENT_TIMES)
        return from_annotations(annotations, first / sfreq)
    return from_annotations(annotations)


def on_clock(events: list[Event], run: Run, recording: Recording, path: Path) -> list[Event]:
    """A file's events on the clock of a run. Their onsets count from its start, or are stamps."""
    if run.restarts:
        raise InputError(
            f"The events in {path} cannot be placed, since the recording's time starts again "
            "within it. Split the recording there, or give it a marker column."
        )
    duration = run.duration(recording.sfreq)

    def inside(placed: list[Event]) -> int:
        return sum(-1e-3 <= event.onset <= duration for event in placed)

    if run.stamps is not None and abs(first := run.stamps[0, 0]) > 0.5 / recording.sfreq:
        stamped = from_stamps(events, run)
        if inside(stamped) > inside(events):
            recording.corrections.add(Correction.EVENT_TIMES)
            return stamped
        if inside(stamped) == inside(events) > 0:
            recording.notes.append(
                f"Onsets were counted from the first sample, although its time is {first:.3g} s"
            )
    onsets = [event.onset for event in events if not math.isnan(event.onset)]
    if onsets and 2 * inside(events) < len(onsets) and onsets[-1] > 10 * duration:
        raise InputError(
            f"{path} has onsets up to {onsets[-1]:g}, but its recording lasts {duration:g} s. "
            "Give onsets and durations in seconds."
        )
    return events
