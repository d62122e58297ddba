"""What a sample of the recordings holds, and the `read` and `channels` that follow from it."""

import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from data.draft.lines import Draft
from data.errors import InputError
from data.find.formats import format_of
from data.names import listed
from data.read.channel_names import channel_key, default_channels, is_scalp, original, plain
from data.read.clock import at_boundaries
from data.read.opening import opened
from data.read.recording import Event, Hints, Recording, numbered
from data.recipes.loading import checked
from data.recipes.schema import Recipe

_MARKER = re.compile(r"mark|trig|stim|event|label|class|state|target|detect", re.IGNORECASE)
# For a key that a file's error asks for: a value with which to read on, and what to say.
_QUESTIONS = {
    "--sfreq": ("sfreq", 100.0, "Put the rate here, in Hz, or give --sfreq."),
    "read.bits": ("bits", 16, "Put 16 or 32 here."),
    "read.axes": ("axes", ["trials", "channels", "samples"], "Put the axes here."),
}


class Seen(NamedTuple):
    """One file. Its samples can no longer be loaded."""

    recording: Recording
    events: list[Event]
    # Channels that hold a few whole numbers, as a marker does.
    coded: list[str]
    # Columns that stand still or count, as no EEG does.
    steady: list[str]
    shape: tuple[int, int, int]


def survey(paths: list[Path], draft: Draft, sfreq: float | None) -> list[Seen]:
    """The files that can be read. What they leave open is put into the draft as a question."""
    read: dict[str, Any] = {"sfreq": sfreq} if sfreq else {}
    draft.values["read"] = draft.values.get("read", {}) | read
    seen = _all(paths, read, draft)
    groups = {k: name for k, name in seen[0].recording.candidates.items() if k != "marker"}
    if roles := groups | ({"marker": marker} if (marker := _marker(seen)) else {}):
        draft.say("read", *(f"{name} seems to be the {role}." for role, name in roles.items()))
        draft.put("read", **roles)
        read |= roles
        seen = _all(paths, read, draft)
    if _trials_last(seen):
        axes = ["channels", "samples", "trials"]
        draft.say("read", "Trials seem to come last, as is usual in MATLAB. Check the axes.")
        draft.put("read", axes=axes)
        seen = _all(paths, read | {"axes": axes}, draft)
    rates = sorted({own.recording.sfreq for own in seen})
    if draft.values["read"].get("sfreq", True):
        how = ", as estimated from the time column" if seen[0].recording.estimate else ""
        draft.say("read", f"Sampled at {listed([f'{rate:g}' for rate in rates])} Hz{how}.")
    if len(rates) > 1 and not any(own.recording.estimate == "rough" for own in seen):
        draft.values["resample"] = rates[0]
    _channels(seen, draft)
    return seen


def _all(paths: list[Path], read: dict[str, Any], draft: Draft) -> list[Seen]:
    seen, errors = [], []
    for path in paths:
        try:
            seen.append(_asking(path, read, draft))
        except InputError as error:
            errors.append(error)
    if not seen:
        raise errors[0]
    return seen


def _asking(path: Path, read: dict[str, Any], draft: Draft) -> Seen:
    try:
        return _one(path, checked({"read": read}, "The draft"))
    except InputError as error:
        if choices := re.search(r"Set read\.signal to one of: ([^,]+?)(,|\.$)", str(error)):
            question = ("signal", choices[1], "Put it here.")
        else:
            question = next((q for cue, q in _QUESTIONS.items() if cue in str(error)), ("", "", ""))
        key, stand_in, ask = question
        if not key or key in read:
            raise
        read[key] = stand_in
        seen = _asking(path, read, draft)
        draft.say("read", str(error).replace(f"{path.parent}/", ""), ask)
        draft.put("read", **{key: None})
        return seen


def _one(path: Path, recipe: Recipe) -> Seen:
    with opened(path, Hints(recipe)) as recording:
        runs = [at_boundaries(run, recording.sfreq) for run in recording.runs]
        piece = max(runs[0].pieces, key=lambda piece: piece.n_times)
        scalp = any(map(is_scalp, recording.channels))
        odd = [
            name
            for name in recording.channels
            if name not in recording.roles
            and name not in recording.candidates.values()
            and not is_scalp(name)
            and (_MARKER.search(name) or (scalp and name not in recording.other))
        ]
        events = [event for run in runs for event in run.events]
        own = default_channels(recording.channels, recording.other, recipe)
        is_table = (kind := format_of(path)) is not None and kind.reader == "columns"
        steady = [n for n in own if is_table and not is_scalp(n) and _is_steady(recording, n)]
        coded = [name for name in dict.fromkeys(odd[:16] + steady) if _is_coded(recording, name)]
        shape = (len(runs), piece.n_times, len(recording.channels))
        return Seen(recording, events, coded, steady, shape)


def _samples(recording: Recording, name: str) -> NDArray[np.float32]:
    """A channel's longest piece, or nothing if it cannot be read: trying the draft will say why."""
    piece = max(recording.runs[0].pieces, key=lambda piece: piece.n_times)
    try:
        return np.nan_to_num(piece.load([recording.channels.index(name)])[0])
    except InputError:
        return np.empty(0, np.float32)


def _is_steady(recording: Recording, name: str) -> bool:
    steps = np.diff(_samples(recording, name))
    return len(steps) > 50 and bool(np.mean(steps == np.median(steps)) > 0.9)


def _is_coded(recording: Recording, name: str) -> bool:
    if not len(values := _samples(recording, name)):
        return False
    whole = np.abs(values - np.rint(values)).max() < 0.05
    return bool(whole and 1 < len(np.unique(values)) <= 32 and np.mean(np.diff(values) != 0) < 0.1)


def _marker(seen: list[Seen]) -> str | None:
    """The column that gives events; or if there are none, a channel that looks as if it would."""
    names = {event.name for own in seen for event in own.events if event.kind == "event"}
    if len(names) > 1 or (names and not any(own.coded for own in seen)):
        roles = seen[0].recording.roles
        table = seen[0].recording.estimate or "time" in roles.values()
        return next((n for n, role in roles.items() if role == "marker" and table), None)
    coded = [name for own in seen for name in own.coded]
    likely = [name for name in coded if _MARKER.search(name) and "index" not in name.lower()]
    words = seen[0].recording.candidates.get("marker")
    return next(iter(likely or default_channels(coded, (), Recipe())), words)


def _trials_last(seen: list[Seen]) -> bool:
    """Whether arrays in doubt are more likely (channels, samples, trials)."""
    if not any("trials come last" in note for note in seen[0].recording.notes):
        return False
    return len({own.shape[0] for own in seen}) == 1


def _channels(seen: list[Seen], draft: Draft) -> None:
    """The EEG channels that all files have."""
    first, lists = seen[0].recording, []
    unlike = set.intersection(*({*own.steady} for own in seen))
    motion = [name for name in first.channels if name.lower() in ("x", "y", "z")]
    unlike.update(motion if 3 == len(motion) < len(first.channels) else ())
    for own in seen:
        names, recording = own.recording.channels, own.recording
        other = {*recording.other, *recording.roles, *own.coded, *unlike}
        eeg = [original(name, names) for name in default_channels(names, other, Recipe())]
        # Among electrodes of the 10-5 system, another name is most likely another sensor.
        scalp = [name for name in eeg if is_scalp(name)]
        lists.append({channel_key(n): n for n in (scalp if 2 * len(scalp) >= len(eeg) else eeg)})
    counts = Counter(key for own in lists for key in own)
    kept = [name for key, name in lists[0].items() if counts[key] == len(lists)]
    if first.channels == numbered(len(first.channels)):
        draft.say(
            "channels", f"The {len(first.channels)} channels have no names. read.names gives them."
        )
        if kept == first.channels:
            return
    if left := [name for name in first.channels if original(name, first.channels) not in kept]:
        lacking = [name for name in lists[0].values() if name not in kept]
        others = [name for name in left if original(name, first.channels) not in lacking]
        draft.say("channels", *[f"Left out, as not EEG: {listed(others, 200)}"] * bool(others))
        draft.say(
            "channels",
            *[f"Left out, as some files lack them: {listed(lacking, 200)}"] * bool(lacking),
        )
    draft.values["channels"] = [plain(name) for name in kept] or None
