"""The channels, rate and trials of one recording. No samples are read here."""

from dataclasses import dataclass
from typing import NamedTuple

from data.errors import InputError
from data.find.sources import Source
from data.names import listed
from data.read.recording import Recording
from data.recipes.schema import Recipe, Windows
from data.window import cut, preprocess
from data.window.budget import Budget
from data.window.channels import channel_key, default_channels, positions


class Shape(NamedTuple):
    """What all windows of a cohort share, and who set it."""

    channels: list[str]
    sfreq: float
    n_times: int
    owner: str


class Plan(NamedTuple):
    """How one recording becomes windows."""

    shape: Shape
    # Where the cohort's channels are in the recording, and then those of the reference.
    picks: list[int]
    trials: list[cut.Trial]


@dataclass(frozen=True)
class Planner:
    """Plans files alike. `shape` is None until the first file has set it."""

    recipe: Recipe
    budget: Budget
    shape: Shape | None
    labelled: bool
    # Whether the files are for a saved model, and so may differ from those it was trained on.
    new: bool

    def plan(self, source: Source, recording: Recording) -> Plan:
        channels = self._channels(source, recording)
        picks = positions(channels, recording.channels, source.path)
        picks += positions(
            preprocess.reference_channels(self.recipe), recording.channels, source.path
        )
        sfreq = self._rate(source, recording)
        trials = self._trials(source, recording, sfreq, len(channels))
        shape = self._shape(source, recording, Shape(channels, sfreq, 0, source.name), trials)
        return Plan(shape, picks, trials)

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
        self.budget.reserve(size, source.size)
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
