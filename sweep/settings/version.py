"""The version of what a study stores. A stored study.yaml is also a study file."""

from pathlib import Path
from typing import Any

from data.errors import InputError, too_new
from data.validation import merge

FORMAT = 2


def check_format(found: object, source: Path) -> None:
    """Refuse a file that this release cannot read whole."""
    if not isinstance(found, int):
        raise InputError(f"{source} has no 'format' number, so eeg-sweep did not write it.")
    if found > FORMAT:
        raise too_new(source, found, FORMAT)


def upgraded(info: dict[str, Any]) -> dict[str, Any]:
    """A stored study.yaml, with the values that it ran with for settings that it predates."""
    if info["format"] > 1:
        return info
    searched = info["settings"]["search"]["trials"] > 0
    implied = {
        "split": {"stratify": False},
        "search": {"splits": 1, "portfolio": False}
        if searched
        else {"splits": 3, "portfolio": True},
        "evaluate": {"blend": False},
        "minutes": None,
    }
    return info | {"settings": merge(implied, info["settings"])}
