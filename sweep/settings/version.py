"""The version of what a study stores, and how the settings of earlier versions are read."""

from pathlib import Path
from typing import Any

from data.errors import InputError, too_new
from data.validation import merge

FORMAT = 3

# For each earlier format, the values that its studies ran with for the settings that the next
# format added. A stored study continues with these, whatever the defaults are now.
_IMPLIED: dict[int, dict[str, Any]] = {
    1: {
        "split": {"stratify": False},
        "search": {"splits": 1, "portfolio": False},
        "evaluate": {"blend": False},
        "minutes": None,
    },
    2: {"search": {"rules": 1, "concurrent": 1, "asha": True}},
}


def check_format(found: object, source: Path) -> None:
    """Refuse a file that this release cannot read whole."""
    if not isinstance(found, int):
        raise InputError(f"{source} has no 'format' number, so eeg-sweep did not write it.")
    if found > FORMAT:
        raise too_new(source, found, FORMAT)


def upgraded(info: dict[str, Any]) -> dict[str, Any]:
    """A stored study.yaml, with the values that it ran with for settings that it predates."""
    settings = info["settings"]
    if info["format"] == 1 and not settings["search"]["trials"]:
        # It has no search to keep to, so a later one may use the portfolio.
        settings = merge({"search": {"splits": 3, "portfolio": True}}, settings)
    for version in range(max(1, info["format"]), FORMAT):
        settings = merge(_IMPLIED[version], settings)
    return info | {"settings": settings}


def added_keys(section: str) -> set[str]:
    """The keys of a section of the settings that some earlier format lacks."""
    return {key for implied in _IMPLIED.values() for key in implied.get(section, ())}
