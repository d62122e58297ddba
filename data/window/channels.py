"""Picking channels by name."""

import re
from collections.abc import Sequence
from pathlib import Path

from data.errors import InputError
from data.names import key, listed, number, tidy
from data.read.recording import Recording
from data.recipes.schema import Recipe
from data.tables import read_rows, under_header

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_DECORATION = re.compile(r"^eeg[ :_.\-]+(?=[a-z])|[ _\-](ref|le|avg)$|\.+$| ?[(\[].?v[)\]]$", re.I)
_NOT_EEG = re.compile(
    r"e[ock]g|emg|\bexg\d|aux|status|stim|trig|marker|event|annot|resp|temp|gsr|eda|ppg|pleth|spo2"
    r"|acc|gyro|photic|position|counter|battery",
    re.IGNORECASE,
)


def plain(name: str) -> str:
    """A channel's name without prefix, reference suffix, unit or padding dots."""
    return _DECORATION.sub("", tidy(name)) or name


def channel_key(name: str) -> str:
    """What all spellings of a channel share."""
    return "-".join(_OLD_NAMES.get(part, part) for part in key(plain(name)).split("-"))


def default_channels(recording: Recording, recipe: Recipe) -> list[str]:
    """The EEG channels, or with `channels: all` every channel, less the excluded ones."""
    excluded = {channel_key(name) for name in recipe.exclude}
    return [
        plain(name)
        for name in recording.channels
        if (recipe.channels or not (name in recording.other or _NOT_EEG.search(name)))
        and channel_key(name) not in excluded
    ]


def positions(wanted: Sequence[str], present: Sequence[str], source: object) -> list[int]:
    """Where each wanted channel is. An exact spelling wins over an equivalent one."""
    keys = [channel_key(name) for name in present]
    picks, missing = [], []
    for name in wanted:
        alike = [at for at, other in enumerate(keys) if other == channel_key(name)]
        found = [at for at in alike if key(plain(present[at])) == key(plain(name))] or alike
        found = [at for at in found if present[at] == name] or found
        if len(found) > 1:
            raise InputError(
                f"{source}: {listed([present[at] for at in found])} could each be {name}. "
                "Give the exact name in `channels`."
            )
        picks += found
        missing += [] if found else [name]
    if missing:
        raise InputError(
            f"{source} lacks the channel{'s' * (len(missing) > 1)} {listed(missing, 40)}. It has "
            f"{len(present)}: {listed([*present], 70)}. All recordings need the same `channels`."
        )
    if len(set(picks)) < len(picks):
        raise InputError(f"`channels` names one channel twice: {listed([*wanted], 70)}. Keep one.")
    return picks


def read_names(path: Path) -> list[str]:
    """Channel names from a list, a table with a `name` column, or an EEGLAB .locs file."""
    rows = read_rows(path)[0]
    if sheet := under_header(path, rows, ["name"]):
        return sheet.column("name")
    lines = [" ".join(row.cells).split() for row in rows if any(row.cells)]
    if len(lines) == 1:
        return lines[0]
    return [" ".join(word for word in words if number(word) is None) or words[0] for words in lines]
