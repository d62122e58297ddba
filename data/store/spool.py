"""One recording's windows, spooled to disk until all files are done."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from data.errors import InputError
from data.find.sources import Source
from data.label.values import Value
from data.names import key, listed
from data.read.recording import Piece, Recording, Signal
from data.recipes.schema import Recipe
from data.store import arrow
from data.window import cut, preprocess
from data.window.plan import Plan, Shape
from data.window.reject import Judge


class Origin(NamedTuple):
    subject: str
    session: str
    recording: str


class Window(NamedTuple):
    # The position of its trial in `Part.origins` and `Part.values`.
    trial: int
    start: float
    digest: bytes


@dataclass
class Part:
    """One file's share of the cohort."""

    source: Source
    shape: Shape
    # Its windows as raw float32, in the order of `windows`.
    spool: Path
    # An entry a trial, also for trials that kept no window.
    origins: list[Origin]
    values: list[Value]
    windows: list[Window] = field(default_factory=list)
    drops: Counter[tuple[Origin, str]] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    # The standard deviation of each channel, in a sample of the windows.
    spreads: list[NDArray[np.float32]] = field(default_factory=list)


def spool(
    source: Source, recording: Recording, plan: Plan, values: list[Value], recipe: Recipe, to: Path
) -> Part:
    """Write the windows that are kept into a file, and count the others."""
    origins = [_origin(source, trial.stretch.piece) for trial in plan.trials]
    part = Part(source, plan.shape, to, origins, values, notes=recording.notes)
    if not plan.trials:
        part.drops[_origin(source, recording.pieces[0]), "file with none of the events"] += 1
        names = sorted({event.name for piece in recording.pieces for event in piece.events})
        part.notes.append(f"No event is one of windows.events. The events: {listed(names, 12)}")
    with to.open("wb") as file:
        for window in _windows(part, recording, plan.trials, plan.picks, recipe):
            file.write(window.data)
    return part


def _windows(
    part: Part, recording: Recording, trials: list[cut.Trial], picks: list[int], recipe: Recipe
) -> Iterator[Signal]:
    """The windows that are kept, entered in `part` as they pass."""
    chosen = {key(subject) for subject in recipe.subjects}
    every = sum(len(trial.starts) for trial in trials) // 64 + 1
    for _, group in groupby(enumerate(trials), lambda pair: id(pair[1].stretch)):
        signal = judge = None
        for index, trial in group:
            origin, stretch = part.origins[index], trial.stretch
            if chosen and key(origin.subject) not in chosen:
                part.drops[origin, "subject not chosen"] += len(trial.starts)
                continue
            if not trial.starts or not stretch.n_times:
                part.drops[origin, "shorter than a window"] += 1
                continue
            if signal is None or judge is None:
                signal, judge = _signal(part, recording, stretch, picks, recipe)
            for first in trial.starts:
                if reason := judge.reason(trial, first, signal):
                    part.drops[origin, reason] += 1
                    continue
                window = np.ascontiguousarray(signal[:, first : first + trial.length])
                if len(part.windows) % every == 0:
                    part.spreads.append((window - window[:, :1]).std(axis=1))
                start = stretch.piece.origin + stretch.seconds(first)
                part.windows.append(Window(index, start, *arrow.digests(window[np.newaxis])))
                yield window


def _signal(
    part: Part, recording: Recording, stretch: cut.Stretch, picks: list[int], recipe: Recipe
) -> tuple[Signal, Judge]:
    signal = stretch.piece.load(picks)[:, stretch.kept]
    gaps = np.asarray(~np.isfinite(signal).all(axis=0))
    times = stretch.lead + np.flatnonzero(gaps) / recording.sfreq
    if len(times) and not recipe.reject.gaps:
        channel = recording.channels[picks[np.isfinite(signal[:, gaps.argmax()]).argmin()]]
        trial = round(stretch.piece.origin * recording.sfreq / stretch.piece.n_times) + 1
        where = f"in trial {trial}" if recording.epoched else f"at {times[0]:.2f} s"
        raise InputError(
            f"{part.source.path} has NaN or infinite samples, first {where} of {channel}. "
            "Repair them, or drop their windows with --set prepare.reject.gaps=true."
        )
    if len(times):
        signal = preprocess.bridge_gaps(signal, gaps)
    n_chans = len(part.shape.channels)
    rate = round(recording.sfreq, 4)
    signal = preprocess.preprocess(signal, n_chans, rate, stretch.sfreq, recipe)
    return signal, Judge(stretch, times, recipe)


def _origin(source: Source, piece: Piece) -> Origin:
    fields = source.fields | piece.fields
    within = f"#{'/'.join(piece.fields.values())}" if piece.fields else ""
    return Origin(fields.get("subject", "1"), fields.get("session", "1"), source.name + within)
