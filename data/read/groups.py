"""Finds columns and variables that seem to name the subject or session of each trial or sample."""

from collections.abc import Iterable

from data.read import headings
from data.read.recording import Hints

# They divide a file only if the recipe names them.
GROUPS = {"subject": headings.SUBJECT, "session": headings.SESSION}


def unstated(names: Iterable[str], hints: Hints) -> dict[str, str]:
    """Find a name like `subject` and one like `session`, unless the recipe already gives them."""
    return {
        role: name
        for name in names
        for role, pattern in GROUPS.items()
        if headings.fits(name.rpartition(".")[2], f"({pattern})s?")
        and not getattr(hints.read, role)
    }
