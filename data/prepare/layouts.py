"""The two layouts that need no recipe, each as the recipe that it implies."""

import statistics
from typing import Any

from data.errors import InputError, NeedsRecipe
from data.find.folder import Folder
from data.find.formats import is_recording
from data.names import key, listed
from data.read.events import read_events
from data.tables import read_table

_ARRAYS = "{subject}_x.npy"
_BIDS = (
    "{base:sub-(?P<subject>[^_/]+)(_ses-(?P<session>[^_/]+))?(_task-(?P<label>[^_/]+))?[^/]*}"
    "_eeg.{:edf|bdf|vhdr|set|gdf|fif}"
)
_NOT_RAW = ["derivatives/**", "sourcedata/**"]


def implied_recipe(folder: Folder) -> dict[str, Any]:
    """The recipe of a folder of `<subject>_x.npy` arrays or of a BIDS tree."""
    name = {"name": folder.root.name or "cohort"}
    if folder.matching([_ARRAYS]):
        return name | array_layout(folder)
    if recordings := folder.matching([_BIDS], _NOT_RAW):
        return name | _bids(folder, recordings)
    if found := [file for file in folder.files if is_recording(file)]:
        raise NeedsRecipe(
            f"{folder.root} holds recordings ({listed(found, 3)}), but their subjects and labels "
            "need a recipe. Give --recipe, or draft one with `eeg-sweep inspect --data FOLDER`."
        )
    raise InputError(f"{folder.root} holds no recordings. Point --data at a folder of EEG files.")


def array_layout(folder: Folder) -> dict[str, Any]:
    """The recipe of `<subject>_x.npy` arrays."""
    labels = {"file": "{subject}_y.npy", "unlabelled": "refuse"}
    if folder.beside("", ["class.txt"], {}):
        labels["classes"] = "class.txt"
    return {"files": _ARRAYS, "labels": labels}


def _bids(folder: Folder, recordings: dict[str, dict[str, str]]) -> dict[str, Any]:
    """Windows at the events, named by them; with fewer than two kinds, sliding and by task."""
    file, fields = next(iter(recordings.items()))
    recipe: dict[str, Any] = {"files": _BIDS, "ignore": _NOT_RAW}
    if table := folder.beside(file, ["{base}_channels.tsv"], fields):
        channels = read_table(table, ["name", "type"])
        kinds = zip(channels.column("name"), channels.column("type"), strict=True)
        recipe["exclude"] = [name for name, kind in kinds if key(kind) != "eeg"]
    templates = ["{base}_events.tsv", "task-{label}_events.tsv"]
    for file, fields in recordings.items():
        events = read_events(table) if (table := folder.beside(file, templates, fields)) else []
        if len({event.name for event in events}) > 1:
            typical = statistics.median(event.duration for event in events)
            length = min(typical, 30) if typical >= 0.5 else 1
            windows = {"events": "*", "length": length}
            return recipe | {"read": {"events": templates}, "windows": windows}
    return recipe | {"windows": {"length": 2}, "labels": {"source": "path"}}
