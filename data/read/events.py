"""Events from a file of their own."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from data.errors import InputError, named
from data.names import tidy
from data.read.clock import from_stamps, in_order
from data.read.event_tables import from_sheet, read_sheet
from data.read.recording import Event, Recording, Run
from data.recipes.corrections import Correction

_MNE_EVENTS = re.compile(r"([-_]eve\.(fif|fif\.gz|txt|lst)|\.eve)$", re.IGNORECASE)


def from_annotations(annotations: Any, first_time: float = 0.0) -> list[Event]:
    """MNE's annotations as events."""
    rows = zip(annotations.onset, annotations.duration, annotations.description, strict=True)
    return [
        Event(float(at - first_time), float(n) if n > 0 else 0.0, tidy(name))
        for at, n, name in rows
    ]


def is_table(path: Path) -> bool:
    """Whether a file of events or labels is a table, and not one of MNE's or an EDF+ file."""
    if _comments(path).startswith(b"# MNE-Annotations"):
        return False
    return not (_MNE_EVENTS.search(path.name) or path.suffix.lower() in (".edf", ".bdf", ".fif"))


def _comments(path: Path) -> bytes:
    with named(path), path.open("rb") as file:
        return file.read(100) if path.suffix.lower() == ".txt" else b""


def read_events(path: Path, column: str | None, recording: Recording) -> list[Event]:
    """The events in a table, in one of MNE's files of events or annotations, or in EDF+."""
    first, sfreq = recording.first_sample, recording.sfreq
    if is_table(path):
        return from_sheet(read_sheet(path), column, sfreq, first)
    import mne

    with named(path):
        if _MNE_EVENTS.search(path.name):
            rows = mne.read_events(path).tolist()
            return in_order(Event((at - first) / sfreq, 0.0, str(code)) for at, _, code in rows)
        annotations = mne.read_annotations(path)
    # With a date they count from the start of the measurement. MNE misses some dates in text.
    if first and (annotations.orig_time or b"# orig_time" in _comments(path)):
        recording.corrections.add(Correction.EVENT_TIMES)
        return from_annotations(annotations, first / sfreq)
    if first:
        recording.notes.append(
            "Annotations have no date, so they were counted from the first sample that was kept"
        )
    return from_annotations(annotations)


def on_clock(events: list[Event], run: Run, recording: Recording, path: Path) -> list[Event]:
    """Place a file's events in a run. Their onsets are seconds from its start, or time stamps."""
    if run.restarts:
        raise InputError(
            f"The events in {path} cannot be placed, since the recording's time starts again "
            "within it. Split the recording there, or give it a marker column."
        )
    duration = run.duration(recording.sfreq)

    def inside(placed: list[Event]) -> int:
        return sum(-1e-3 <= event.onset <= duration for event in placed)

    if run.stamps is not None:
        first = float(run.stamps[0, 0])
        # A rate that was rounded makes the clock drift away from the stamps.
        drift = np.abs(run.stamps[:, 0] - first - run.stamps[:, 1]).max()
        stamped = from_stamps(events, run)
        if abs(first) > 0.5 / recording.sfreq and inside(stamped) > inside(events):
            recording.corrections.add(Correction.EVENT_TIMES)
            return stamped
        if abs(first) > 0.5 / recording.sfreq and inside(stamped) == inside(events) > 0:
            recording.notes.append(
                f"Onsets were counted from the first sample, although its time is {first:.3g} s"
            )
        if 1 / recording.sfreq < drift < 0.02 * duration:
            recording.corrections.add(Correction.EVENT_TIMES)
            events = from_stamps([e._replace(onset=e.onset + first) for e in events], run)
    onsets = [event.onset for event in events if not math.isnan(event.onset)]
    if onsets and 2 * inside(events) < len(onsets) and onsets[-1] > 10 * duration:
        raise InputError(
            f"{path} has onsets up to {onsets[-1]:g}, but its recording lasts {duration:g} s. "
            "Give onsets and durations in seconds from its start, or head them onset_ms or "
            "onset_sample."
        )
    return events
