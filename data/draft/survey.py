"""Reads a sample of the recordings, and fills in the draft's `read` and `channels` from them."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from data.draft.lines import Draft
from data.draft.roles import MARKER, table_roles
from data.errors import InputError
from data.find.formats import format_of
from data.names import listed
from data.read.channel_names import BODY, channel_key, default_channels, is_scalp, original, plain
from data.read.clock import at_boundaries
from data.read.opening import opened
from data.read.recording import Event, Hints, Recording, numbered
from data.recipes.loading import checked
from data.recipes.schema import Recipe

# Numbered electrodes, such as BioSemi's B1 or EGI's E1, but not an amplifier's other inputs.
_BANK = re.compile(r"(?!dc|x|ex|bip|sp|pg|di|in)([a-z]{1,10})[ _\-]?\d{1,3}", re.IGNORECASE)
_RENAME = "If they are there under other names, equate them: rename: {OTHER NAME: NAME}"
# For a key that a file's error asks for: a value with which to read on, and what to say.
_QUESTIONS = {
    "--sfreq": ("sfreq", 100.0, "Put the rate here, in Hz, or give --sfreq."),
    "read.bits": ("bits", 16, "Put 16 or 32 here."),
    "read.axes": ("axes", ["trials", "channels", "samples"], "Put the axes here."),
}


class Seen(NamedTuple):
    """What was found in one sampled file. The file is closed, so its samples cannot be loaded."""

    path: Path
    recording: Recording
    events: list[Event]
    # Channels that hold a few whole numbers, as a marker does.
    coded: list[str]
    # Columns that stand still or count, as no EEG does.
    steady: list[str]
    # Names that several channels share, although their samples differ.
    differing: list[str]
    shape: tuple[int, int, int]


def survey(files: dict[Path, dict[str, str]], draft: Draft, sfreq: float | None) -> list[Seen]:
    """The files that can be read. What they leave open is put into the draft as a question.

    Each of the `files` comes with the fields of its path.
    """
    paths = [*files]
    read: dict[str, Any] = {"sfreq": sfreq} if sfreq else {}
    draft.values["read"] = draft.values.get("read", {}) | read
    seen = _all(paths, read, draft)
    if roles := _roles(seen, [files[own.path] for own in seen], draft):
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
        if (cached := (path, str(read))) not in draft.cache:
            draft.cache[cached] = _one(path, checked({"read": read}, "The draft"))
        known: Seen = draft.cache[cached]
        return known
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
            and (MARKER.search(name) or (scalp and name not in recording.other))
        ]
        events = [event for run in runs for event in run.events]
        own = default_channels(recording.channels, recording.other, recipe)
        is_table = (kind := format_of(path)) is not None and kind.reader == "columns"
        steady = [n for n in own if is_table and not is_scalp(n) and _is_steady(recording, n)]
        coded = [name for name in dict.fromkeys(odd[:16] + steady) if _is_coded(recording, name)]
        shape = (len(runs), piece.n_times, len(recording.channels))
        return Seen(path, recording, events, coded, steady, _differing(recording), shape)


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


def _differing(recording: Recording) -> list[str]:
    """The names that several channels share, although their samples differ."""
    copies = defaultdict(list)
    for name in recording.channels:
        copies[original(name, recording.channels)].append(name)
    return [
        name
        for name, own in copies.items()
        if any(
            not np.array_equal(_samples(recording, own[0]), _samples(recording, c)) for c in own[1:]
        )
    ]


def _roles(seen: list[Seen], matches: list[dict[str, str]], draft: Draft) -> dict[str, str]:
    """Find the columns, variables or channels that give the subject, the session and the label."""
    if seen[0].recording.table is not None:
        tables = [own.recording.table for own in seen]
        coded = [name for own in seen for name in own.coded]
        if seen[0].recording.epoched:  # A code of a whole trial does not vary within the first.
            coded += [n for n in seen[0].recording.other if tables[0][n].dtype.kind in "iub"]
        default = next((n for n, role in seen[0].recording.roles.items() if role == "marker"), None)
        return table_roles(tables, matches, default, coded, draft)
    roles = dict(seen[0].recording.candidates)
    names = {event.name for own in seen for event in own.events if event.kind == "event"}
    coded = list({name: None for own in seen for name in own.coded})
    likely = [name for name in coded if MARKER.search(name) and "index" not in name.lower()]
    if len(names) < 2 and (found := likely or default_channels(coded, (), Recipe())):
        answers = {f"the marker is {name}": name for name in found}
        roles["marker"] = draft.choose("Which channel marks the events?", answers)
    return roles


def _trials_last(seen: list[Seen]) -> bool:
    """Whether arrays in doubt are more likely (channels, samples, trials)."""
    if not any("trials come last" in note for note in seen[0].recording.notes):
        return False
    return len({own.shape[0] for own in seen}) == 1


def _likely_eeg(names: list[str], recording: Recording) -> list[str]:
    """Beside channels that are plainly EEG, another name is most likely another sensor."""
    banks = Counter(bank[1] for name in names if (bank := _BANK.fullmatch(plain(name))))
    typed = [name for name in names if re.match(r"(?i)eeg(?![a-z])", name)]
    plainly = [
        name
        for name in names
        if name in typed
        or is_scalp(name)
        or ((bank := _BANK.fullmatch(plain(name))) and banks[bank[1]] >= 8)
    ]
    of_sleep = (BODY.search(n) or channel_key(n)[-3:] in ("-m1", "-m2") for n in recording.channels)
    is_sleep_lab = sum(map(bool, of_sleep)) > 1
    return (
        plainly if typed or (plainly and is_sleep_lab) or 2 * len(plainly) >= len(names) else names
    )


def _channels(seen: list[Seen], draft: Draft) -> None:
    """The EEG channels that all files have."""
    first, lists = seen[0].recording, []
    unlike = set.intersection(*({*own.steady} for own in seen))
    motion = [name for name in first.channels if name.lower() in ("x", "y", "z")]
    unlike.update(motion if 3 == len(motion) < len(first.channels) else ())
    differing = {name for own in seen for name in own.differing}

    def merged(name: str, names: list[str]) -> str:
        return name if original(name, names) in differing else original(name, names)

    for own in seen:
        names, recording = own.recording.channels, own.recording
        other = {*recording.other, *recording.roles, *own.coded, *unlike}
        eeg = [merged(name, names) for name in default_channels(names, other, Recipe())]
        lists.append({channel_key(name): name for name in _likely_eeg(eeg, recording)})
    counts = Counter(key for own in lists for key in own)
    kept = [name for key, name in lists[0].items() if counts[key] == len(lists)]
    if first.channels == numbered(len(first.channels)):
        draft.say(
            "channels", f"The {len(first.channels)} channels have no names. read.names gives them."
        )
        if kept == first.channels:
            return
    if left := [name for name in first.channels if merged(name, first.channels) not in kept]:
        lacking = [name for name in lists[0].values() if name not in kept]
        others = [name for name in left if merged(name, first.channels) not in lacking]
        draft.say("channels", *[f"Left out, as not EEG: {listed(others, 200)}"] * bool(others))
        draft.say(
            "channels",
            *[f"Left out, as some files lack them: {listed(lacking, 200)}", _RENAME]
            * bool(lacking),
        )
    draft.values["channels"] = [plain(name) for name in kept] or None
