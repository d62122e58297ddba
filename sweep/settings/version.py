"""The version of what a study stores. A stored study.yaml is also a study file."""

from pathlib import Path

from data.errors import InputError, too_new

FORMAT = 1


def check_format(found: object, source: Path) -> None:
    """Refuse a file that this release cannot read whole."""
    if not isinstance(found, int):
        raise InputError(f"{source} has no 'format' number, so eeg-sweep did not write it.")
    if found > FORMAT:
        raise too_new(source, found, FORMAT)
