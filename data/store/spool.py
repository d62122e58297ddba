"""One recording through every stage, with its windows spooled to disk."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from data import store
from data.errors import InputError
from data.names import key, listed
from data.readers.events import read_events
from data.readers.recording import Piece, Recording, Signal
from data.recipes.schema import Recipe, Windows
from data.stages import cut, preprocess
from data.stages.budget import Budget
from data.stages.channels import channel_key, default_channels, positions
from data.stages.find import Source
from data.stages.label import Labeller
from data.stages.reject import Judge
from data.stages.values import Missing, Value


class Shape(NamedTuple):
    """What all windows of a cohort share, and who set it."""

    channels: list[str]
    sfreq: float
    n_times: int
    owner: str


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


@dataclass(frozen=True)
class Extractor:
    """Prepares files alike. `shape` is None until the first file has set it."""

    recipe: Recipe
    budget: Budget
    shape: Shape | None
    labelled: bool

    def extract(self, source: Source, recording: Recording, spool: Path) -> Part:
        recording = self._with_events(source, recording)
        channels = self._channels(source, recording)
        picks = positions(channels, recording.channels, source.path)
        picks += positions(
            preprocess.reference_channels(self.recipe), recording.channels, source.path
        )
        sfreq = self._rate(source, recording)
        trials = self._trials(source, recording, sfreq, len(channels))
        shape = self._shape(source, recording, Shape(channels, sfreq, 0, source.name), trials)
        values: list[Value] = [Missing("unlabelled")] * len(trials)
        if self.labelled:
            values = Labeller(source, recording, self.recipe).values(trials)
        origins = [_origin(source, trial.stretch.piece) for trial in trials]
        part = Part(source, shape, spool, origins, values, notes=recording.notes)
        if not trials:
            part.drops[_origin(source, recording.pieces[0]), "file with none of the events"] += 1
            names = sorted({event.name for piece in recording.pieces for event in piece.events})
            part.notes.append(f"No event is one of windows.events. The events: {listed(names, 12)}")
        with spool.open("wb") as file:
            for window in self._windows(part, recording, trials, picks):
                file.write(window.data)
        return part

    def _with_events(self, source: Source, recording: Recording) -> Recording:
        """Events from a companion file take the place of the recording's own."""
        path = source.companions.get("events")
        if path is None or recording.epoched or len(recording.pieces) > 1:
            return recording
        events = read_events(path, self.recipe.read.marker)
        return replace(recording, pieces=[replace(recording.pieces[0], events=events)])

    def _channels(self, source: Source, recording: Recording) -> list[str]:
        if self.recipe.named_channels:
            return self.recipe.named_channels
        own = default_channels(recording, self.recipe)
        if not own:
            raise InputError(
                f"{source.path} has no EEG channel among {listed(recording.channels)}. "
                "List the ones to use in `channels`."
            )
        if self.shape is None:
            known = {*map(channel_key, [*own, *self.recipe.exclude, *recording.other])}
            if left := [name for name in recording.channels if channel_key(name) not in known]:
                recording.notes.append(f"Not taken for EEG, by their names: {listed(left)}")
            return own
        known = {channel_key(name) for name in self.shape.channels}
        if extra := [name for name in own if channel_key(name) not in known]:
            if own[0] == "ch1":  # Without names there is no telling which ones are extra.
                raise InputError(
                    f"{source.path} has {len(own)} channels, but {self.shape.owner} has "
                    f"{len(known)}. All arrays need the same shape after the trials' axis."
                )
            recording.notes.append(f"Left out, as {self.shape.owner} lacks them: {listed(extra)}")
        return self.shape.channels

    def _rate(self, source: Source, recording: Recording) -> float:
        preprocess.check_filters(self.recipe, recording.sfreq, source.path)
        sfreq = float(self.recipe.resample or round(recording.sfreq, 4))
        if self.shape and sfreq != self.shape.sfreq:
            raise InputError(
                f"{source.path} is sampled at {sfreq:g} Hz, but {self.shape.owner} at "
                f"{self.shape.sfreq:g} Hz. Bring them to one rate with --set prepare.resample="
                f"{min(sfreq, self.shape.sfreq):g}."
            )
        if not self.recipe.resample and self.recipe.read.sfreq not in (None, recording.sfreq):
            recording.notes.append(
                f"The files' own rate of {sfreq:g} Hz was used. To change it, set `resample`"
            )
        return sfreq

    def _trials(
        self, source: Source, recording: Recording, sfreq: float, n_chans: int
    ) -> list[cut.Trial]:
        windows = self._windows_for(recording)
        trials = []
        for piece in recording.pieces:
            stretch = cut.crop(piece, self.recipe.crop, recording.sfreq, sfreq)
            trials += cut.cut(stretch, windows, recording.epoched)
        size = sum(4 * n_chans * trial.length * len(trial.starts) for trial in trials)
        self.budget.reserve(size, input_size(source))
        if recording.epoched or windows.events or windows.one_trial:
            return trials
        return [single for trial in trials for single in cut.singly(trial)]

    def _windows_for(self, recording: Recording) -> Windows:
        """The recipe's windows. A new recording without the recipe's events gets sliding ones."""
        windows = self.recipe.windows
        if self.labelled or recording.epoched or not windows.events:
            return windows
        if any(cut.anchors(piece, windows) for piece in recording.pieces):
            return windows
        recording.notes.append(
            f"Windows slide, for lack of the events {listed(windows.events)} that the model was "
            "trained on"
        )
        return Windows(length=windows.length, step=windows.step)

    def _shape(
        self, source: Source, recording: Recording, own: Shape, trials: list[cut.Trial]
    ) -> Shape:
        length = round((self.recipe.windows.length or 0) * own.sfreq) or trials[0].length
        shape = self.shape or own._replace(n_times=length)
        if other := {length, *(trial.length for trial in trials)} - {shape.n_times}:
            kind = "trials" if recording.epoched else "a recording"
            raise InputError(
                f"{source.path} has {kind} of {min(other)} samples, but {shape.owner} of "
                f"{shape.n_times}. Make the shapes equal, or set windows.length in seconds."
            )
        return shape

    def _windows(
        self, part: Part, recording: Recording, trials: list[cut.Trial], picks: list[int]
    ) -> Iterator[Signal]:
        """The windows that are kept, entered in `part` as they pass."""
        chosen = {key(subject) for subject in self.recipe.subjects}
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
                    signal, judge = self._signal(part, recording, stretch, picks)
                for first in trial.starts:
                    if reason := judge.reason(trial, first, signal):
                        part.drops[origin, reason] += 1
                        continue
                    window = np.ascontiguousarray(signal[:, first : first + trial.length])
                    if len(part.windows) % every == 0:
                        part.spreads.append((window - window[:, :1]).std(axis=1))
                    start = stretch.piece.origin + stretch.seconds(first)
                    part.windows.append(Window(index, start, *store.digests(window[np.newaxis])))
                    yield window

    def _signal(
        self, part: Part, recording: Recording, stretch: cut.Stretch, picks: list[int]
    ) -> tuple[Signal, Judge]:
        signal = stretch.piece.load(picks)[:, stretch.kept]
        gaps = np.asarray(~np.isfinite(signal).all(axis=0))
        times = stretch.lead + np.flatnonzero(gaps) / recording.sfreq
        if len(times) and not self.recipe.reject.gaps:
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
        signal = preprocess.preprocess(signal, n_chans, rate, stretch.sfreq, self.recipe)
        return signal, Judge(stretch, times, self.recipe)


def input_size(source: Source) -> int:
    """The size of a source's file, or 0 for one held in memory."""
    return source.path.stat().st_size if source.path.is_file() else 0


def _origin(source: Source, piece: Piece) -> Origin:
    fields = source.fields | piece.fields
    within = f"#{'/'.join(piece.fields.values())}" if piece.fields else ""
    return Origin(fields.get("subject", "1"), fields.get("session", "1"), source.name + within)
