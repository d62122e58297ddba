"""Where the trials and their windows lie. No samples are read here."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from data.errors import InputError
from data.names import key
from data.read.recording import Event, Piece
from data.recipes.schema import Crop, Windows
from data.window.preprocess import resampled_length

# Times closer than this are the same instant.
TICK = 1e-5


@dataclass(frozen=True)
class Stretch:
    """What cropping leaves of a piece, and the rate that it will have."""

    piece: Piece
    kept: slice
    # Seconds from the piece's start to the first kept sample.
    lead: float
    sfreq: float
    n_times: int

    def sample(self, seconds: float) -> int:
        return round((seconds - self.lead) * self.sfreq)

    def seconds(self, sample: int) -> float:
        return self.lead + sample / self.sfreq


@dataclass(frozen=True)
class Trial:
    """Windows that share a label."""

    stretch: Stretch
    starts: range
    length: int
    # For a trial cut at an event: that event, then all others until the next such event.
    events: tuple[Event, ...] = ()


def crop(piece: Piece, limits: Crop, sfreq: float, target: float) -> Stretch:
    first = min(round(limits.start * sfreq), piece.n_times)
    last = max(piece.n_times - round(limits.end * sfreq), first)
    if limits.duration:
        last = min(last, first + round(limits.duration * sfreq))
    n_times = resampled_length(last - first, sfreq, target)
    return Stretch(piece, slice(first, last), first / sfreq, target, n_times)


def is_named(event: Event, names: Iterable[str]) -> bool:
    """Whether the event has one of these names, in full or after its last slash."""
    spellings = {key(event.name), key(event.name.rpartition("/")[2])}
    return any(key(name) in spellings for name in names)


def anchors(piece: Piece, windows: Windows) -> list[Event]:
    """The events at which trials are cut. `*` is every event but a marker column's zeros."""
    if "*" in windows.events:
        return [event for event in piece.events if event.name != "0"]
    return [event for event in piece.events if is_named(event, windows.events)]


def cut(stretch: Stretch, windows: Windows, epoched: bool) -> list[Trial]:
    """The trials of a piece. With no events to cut at, the piece is one."""
    rate = stretch.sfreq
    if windows.events and not epoched:
        return list(_at_events(stretch, windows))
    # Trials that were cut at their events already have no need of the offset.
    first = 0 if windows.events else max(round(windows.offset * rate), 0)
    span = stretch.n_times - first
    if isinstance(windows.span, float):
        span = min(span, round(windows.span * rate))
    length = _samples(windows.length, rate) if windows.length else max(span, 1)
    return [Trial(stretch, _starts(first, span, length, windows, rate), length)]


def singly(trial: Trial) -> list[Trial]:
    """Each sliding window of a continuous recording as a trial of its own."""
    return [replace(trial, starts=range(at, at + 1)) for at in trial.starts] or [trial]


def _at_events(stretch: Stretch, windows: Windows) -> Iterator[Trial]:
    rate, events = stretch.sfreq, stretch.piece.events
    length = _samples(windows.length or 0, rate)
    onsets = [event.onset for event in events]
    found = anchors(stretch.piece, windows)
    ends = [*(event.onset for event in found[1:]), float("inf")]
    for anchor, end in zip(found, ends, strict=False):
        seconds = anchor.duration - windows.offset if windows.span == "event" else windows.span
        span = length if seconds is None else round(float(seconds) * rate)
        first = stretch.sample(anchor.onset) + round(windows.offset * rate)
        during = events[bisect_left(onsets, anchor.onset - TICK) : bisect_left(onsets, end - TICK)]
        others = (event for event in during if event is not anchor)
        yield Trial(stretch, _starts(first, span, length, windows, rate), length, (anchor, *others))


def _starts(first: int, span: int, length: int, windows: Windows, rate: float) -> range:
    step = _samples(windows.step, rate) if windows.step else length
    return range(first, first + span - length + 1, step)


def _samples(seconds: float, rate: float) -> int:
    if round(seconds * rate) < 1:
        raise InputError(
            f"{seconds:g} s is less than a sample at {rate:g} Hz. "
            "windows.length and windows.step are in seconds."
        )
    return round(seconds * rate)
