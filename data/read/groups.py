"""Columns and variables that seem to say whose each trial or sample is."""

from collections.abc import Iterable

from data.read import headings
from data.read.recording import Hints

# They divide a file only if the recipe names them.
GROUPS = {"subject": headings.SUBJECT, "session": headings.SESSION}


def unstated(names: Iterable[str], hints: Hints) -> dict[str, str]:
    """For the subject and the session, a name that fits, unless the recipe gives one."""
    return {
        role: name
        for name in names
        for role, pattern in GROUPS.items()
        if headings.fits(name.rpartition(".")[2], f"({pattern})s?")
        and not getattr(hints.read, role)
    }
