"""Drafting a recipe from a folder's file names and the header of its first recording."""

import json
import re
import statistics
from collections import Counter
from pathlib import Path

from data.draft.patterns import guess_pattern
from data.errors import InputError
from data.find.folder import Folder
from data.find.formats import READERS, extension, is_recording
from data.names import listed, natural
from data.read.opening import opened, quiet
from data.read.recording import Hints, Recording, numbered
from data.recipes.loading import built_in, checked, read_recipe
from data.recipes.schema import FORMAT, Read, Recipe
from data.text import parse_yaml
from data.window.channels import default_channels

_COMPANION = re.compile(r"(^|[/_\-])(y|labels?|events|hypnogram|participants)\.\w+$", re.I)
_OPTIONAL = """
# Optional steps, in the order in which they apply:
# crop: {start: 0, end: 0}
# reference: average
# notch: 50
# bandpass: [1, 40]
# resample: 128
# reject: {flat: 0.5, peak: 500}
"""


def draft(folder: Path) -> str:
    """YAML text of a recipe for the recordings in a folder, to be checked and edited."""
    listing = Folder(folder)
    files = _recordings(listing)
    pattern = guess_pattern(files)
    matches = listing.matching([pattern])
    matched = [file for file in files if file in matches] or files
    lines = ["# A draft, guessed from the file names and the first recording. Check every line."]
    if fitting := _built_ins_for(listing):
        lines.append(f"# These files may fit a built-in recipe: --recipe {' or '.join(fitting)}")
    lines += [f"format: {FORMAT}", "", f"# {len(matched)} of {len(files)} files fit."]
    values = {
        field: sorted(
            {matches[f][field] for f in matched if field in matches.get(f, {})}, key=natural
        )
        for field in ("subject", "session", "label")
    }
    lines += [f"# {field}: {listed(found)}" for field, found in values.items() if found]
    lines += [f"files: {_yaml(pattern)}", ""]
    recording, remarks = _header(listing.root / matched[0])
    lines += remarks
    if recording:
        channels = default_channels(recording, Recipe())
        lines.append(f"# The first file has {len(recording.channels)} channels or columns.")
        if channels == numbered(len(channels)):
            lines.append("# They have no names. Give them as read.names, a list or a file.")
        else:
            lines.append(f"channels: {_yaml(channels)}")
    lines += ["", *_windows_and_labels(recording, values["label"])]
    return "\n".join(lines) + "\n" + _OPTIONAL


def _yaml(value: object) -> str:
    """A value on one line, quoted only where it must be."""
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    bare = re.fullmatch(r"[^\W_][\w\-]*", str(value)) and parse_yaml(str(value)) == value
    return str(value) if bare else json.dumps(value, ensure_ascii=False)


def _recordings(folder: Folder) -> list[str]:
    """The files of the commonest format. Tables count only if there is nothing else."""
    files = [f for f in folder.files if is_recording(f) and not _COMPANION.search(f)]
    if not files:
        raise InputError(f"{folder.root} holds no recordings. Name a folder of EEG files.")
    counts = Counter(map(extension, files))
    kind = max(counts, key=lambda kind: (READERS[kind] != "columns", counts[kind]))
    return [file for file in files if extension(file) == kind]


def _built_ins_for(folder: Folder) -> list[str]:
    recipes = {name: checked(read_recipe(name), name) for name in built_in()}
    return [name for name, recipe in recipes.items() if folder.matching(recipe.files[:1])]


def _header(path: Path) -> tuple[Recording | None, list[str]]:
    """The first recording, and lines about its rate or about why it cannot be read."""
    problem = ""
    for stand_in in (None, 100.0):
        try:
            with quiet(), opened(path, Hints(Read(sfreq=stand_in))) as recording:
                if stand_in:
                    ask = "# The files do not say their rate. Put it here, in Hz, or give --sfreq."
                    return recording, [ask, "read: {sfreq: null, unit: uV}"]
                return recording, [f"# It is sampled at {recording.sfreq:g} Hz."]
        except InputError as error:
            problem = " ".join(str(error).split())
    return None, [f"# {problem}", "read: {}"]


def _windows_and_labels(recording: Recording | None, from_path: list[str]) -> list[str]:
    events = [event for piece in recording.pieces for event in piece.events] if recording else []
    counts = Counter(event.name for event in events)
    kinds = sorted((name for name, count in counts.most_common(12) if count > 1), key=natural)
    epoched = recording is not None and recording.epoched
    windows = "# Each trial is one window." if epoched else "windows: {length: 2}  # In seconds."
    lines = [f"# Events: {listed([f'{n} ({c})' for n, c in counts.most_common()], 20)}"] * bool(
        counts
    )
    if len(kinds) > 1 and not from_path:
        cues = [name for name in kinds if name != "0"]
        lasts = statistics.median(event.duration for event in events if event.name in cues)
        if not epoched and lasts < 10:
            kinds, length = cues, max(int(lasts), 1)
            windows = f"windows: {{events: {_yaml(cues)}, offset: 0, length: {length}}}"
        source = "events"
    elif from_path:
        kinds, source = from_path, "path"
    else:
        return [*lines, windows, *_NO_LABELS]
    classes = [f"    {_yaml(name)}: [{_yaml(name)}]" for name in kinds]
    heading = "  classes:  # Rename the classes on the left, and delete those that you do not want."
    return [*lines, windows, "labels:", f"  source: {source}", heading, *classes]


_NO_LABELS = [
    "# No labels were found. Put {label} into `files`, or use one of these:",
    '# labels: {file: "{stem}_labels.npy"}',
    "# labels: {variable: y}",
    '# table: {file: labels.csv, match: {subject: "{subject}"}, take: {label: group}}',
]
