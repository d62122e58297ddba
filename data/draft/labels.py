"""Guessing the windows, and where the labels are."""

import statistics
from collections import Counter
from pathlib import Path

import numpy as np

from data.draft import companions
from data.draft.companions import Matches
from data.draft.lines import Draft
from data.draft.survey import Seen
from data.errors import InputError
from data.find.folder import Folder
from data.find.formats import stem
from data.label.annotations import paired
from data.label.files import Rows, read_labels
from data.names import listed, natural
from data.read.clock import is_boundary
from data.read.containers import EXTENSIONS
from data.read.event_tables import onset_heading
from data.read.events import is_table, read_events
from data.read.recording import Event, Recording
from data.recipes.schema import Labels, Recipe
from data.tables import read_rows
from data.window.events import is_bad

_RENAME = "Rename the classes on the left, and delete those that you do not want."
_NO_LABELS = (
    "No labels were found. Put {label} into `files`, or use one of these:",
    "labels: {file: '{stem}_labels.npy'}",
    "labels: {variable: y}",
    "table: {file: labels.csv, match: {subject: '{subject}'}, take: {label: group}}",
)


def guess_labels(folder: Folder, matches: Matches, seen: list[Seen], draft: Draft) -> None:
    """From a companion file, a variable, the path, the events or a table, in that order."""
    epoched = seen[0].recording.epoched
    if epoched:
        draft.say("windows", "Each trial is one window.")
        lengths = {run.duration(own.recording.sfreq) for own in seen for run in own.recording.runs}
        if len(lengths) > 1:
            draft.comments["windows"] = ["Trials differ in length. Each is filled with windows."]
            draft.put("windows", length=round(min(lengths), 6))
    else:
        shortest = statistics.median(own.shape[1] / own.recording.sfreq for own in seen)
        draft.put("windows", length=2 if shortest >= 2 else 1)
    events = [event for own in seen for event in own.events if _counts(event)]
    in_path = sorted({f["label"] for f in matches.values() if "label" in f}, key=natural)
    if _from_companion(folder, matches, seen[0], draft) or _from_variables(seen[0], draft):
        return
    if counts := Counter(event.name for event in events if event.kind == "event"):
        draft.say(
            "windows", f"Events: {listed([f'{n} ({c})' for n, c in counts.most_common()], 20)}"
        )
    if len(in_path) > 1:
        _classes("path", in_path, draft)
    elif not epoched and (stretches := _with_pairs(seen)):
        _classes("events", kinds := sorted({e.name for e in stretches}, key=natural), draft)
        draft.put("labels", **({"otherwise": "other"} if len(kinds) == 1 else {}))
    elif not _from_events(events, epoched, draft):
        guess_table(folder, matches, draft)


def guess_table(folder: Folder, matches: Matches, draft: Draft) -> None:
    if found := companions.table(folder, matches):
        draft.values["table"], columns = found
        draft.say(
            "table", f"Columns of {found[0]['file']} that could be the label: {listed(columns)}"
        )
    else:
        draft.say("labels", *_NO_LABELS)


def _counts(event: Event) -> bool:
    marks = event.kind == "aside" or is_boundary(event) or is_bad(event, Recipe())
    # Unscored sleep, and what Mind Monitor notes by itself.
    remarks = event.name.endswith("stage ?") or event.name.startswith("/muse/")
    return bool(event.name) and not (marks or remarks)


def _with_pairs(seen: list[Seen]) -> list[Event]:
    """The stretches from a start to an end, if all events are such and they leave time over."""
    pairs = [(own, pair) for own in seen for pair in paired(own.events)]
    events = sum(event.kind == "event" and _counts(event) for own in seen for event in own.events)
    parts = [s for own, (s, *_) in pairs if s.duration < 0.9 * own.shape[1] / own.recording.sfreq]
    return parts if 2 * len(pairs) == events else []


def _classes(source: str, names: list[str], draft: Draft) -> None:
    draft.say("labels", _RENAME)
    draft.put("labels", source=source, classes={name: [name] for name in names})


def _from_events(events: list[Event], epoched: bool, draft: Draft) -> bool:
    counts = Counter(event.name for event in events if event.kind == "event")
    kinds = [name for name, count in counts.most_common(12) if count > 1]
    kinds = sorted(kinds if len(kinds) > 1 or len(counts) > 12 else counts, key=natural)
    if not kinds:
        return False
    lasts = statistics.median(event.duration for event in events if event.name in kinds)
    rest = [event for event in events if event.kind == "rest"]
    # A marker that holds its values, and need not return to 0, is a state. Then 0 is one too.
    is_state = bool(rest) and lasts >= 1 and (len(kinds) == 1 or len(rest) < 0.75 * counts.total())
    if is_state:
        kinds = sorted({*kinds, rest[0].name}, key=natural)
    if len(kinds) < 2 and (epoched or lasts < 1):
        return False
    _classes("events", kinds, draft)
    if counts.total() == len(counts) > 1 and lasts < 1:
        draft.say("labels", "Each event occurs only once, so these may be remarks and no classes.")
    if len(kinds) == 1:
        draft.say("labels", "Time that has no annotation is a class too.")
        draft.put("labels", otherwise="other")
    elif not (epoched or is_state) and lasts < 10:
        draft.values["windows"] = {"events": kinds, "offset": 0, "length": max(int(lasts), 1)}
    if not epoched and lasts >= 30 and all(e.duration % 30 == 0 for e in events if e.name in kinds):
        draft.put("windows", length=30)  # Sleep stages.
    return True


def _from_companion(folder: Folder, matches: Matches, first: Seen, draft: Draft) -> bool:
    if not (template := companions.companion(folder, matches)):
        if unused := companions.candidates(folder):
            draft.say(
                "labels",
                f"Not used, as no one pattern ties them to the recordings: {listed(unused, 4)}",
            )
        return False
    events: list[Event] = []
    for file, fields in list(matches.items())[:50]:
        if path := folder.beside(file, [template], {"stem": stem(file)} | fields):
            try:
                rows, timed = _read(path, first.recording)
            except InputError as error:
                draft.say("labels", f"Not used: {error}")
                return False
            if timed is None or first.recording.epoched:
                draft.put("labels", file=template)
                every = round(first.shape[1] / first.recording.sfreq / max(len(rows), 1))
                if every and not first.recording.epoched:
                    draft.say("labels", f"Each label seems to cover {every} s. Check that.")
                    draft.put("labels", every=every)
                    draft.put("windows", length=every)
                return True
            events += filter(_counts, timed)
    if found := _from_events(events, False, draft):
        draft.values["read"].pop("marker", None)
        draft.put("read", events=template)
    return found


def _read(path: Path, recording: Recording) -> tuple[Rows, list[Event] | None]:
    """A table that has times is one of events, however they are headed."""
    tabular = path.suffix.lower() not in EXTENSIONS and is_table(path)
    if tabular and not recording.epoched and onset_heading(read_rows(path)[0]):
        events = read_events(path, None, recording)
        steps = np.diff([event.onset for event in events])
        # A hypnogram may say when each of its epochs begins.
        regular = len(steps) and events[0].onset == 0 and np.ptp(steps) < 1e-3
        if not regular or any(event.duration for event in events):
            return [], events
    return read_labels(path, Labels(), recording)


def _from_variables(first: Seen, draft: Draft) -> bool:
    found = companions.variables(first)
    if "marker" in found:
        draft.put("read", marker=found["marker"])
        draft.put("labels", source="events")
    if "onsets" in found:
        draft.say("read", f"{found['onsets']} seems to hold the first sample of each trial.")
        draft.put("read", onsets=found["onsets"])
        draft.comments["windows"] = ["From each onset. Set the trial's own offset and length."]
        draft.put("windows", offset=0, length=2)
    if "labels" in found:
        draft.put("labels", variable=found["labels"])
        value = first.recording.variables[found["labels"]]
        array = np.squeeze(value) if isinstance(value, np.ndarray) else np.zeros(1)
        if array.ndim == 2 and not (array.dtype.kind in "fiub" and (array.sum(axis=1) == 1).all()):
            columns = [f"column{at + 1}" for at in range(array.shape[1])]
            draft.say("labels", "The first of its columns was taken for the label. Check that.")
            draft.put("labels", columns=columns, column=columns[0])
    return bool(found)
