"""Columns and variables that seem to say whose each trial or sample is."""

import re
from collections.abc import Iterable

from data.read.recording import Hints
from data.tables import column_key

NUMBERED = "(id|no|nr|num|number|index|code|name)?"
# They divide a file only if the recipe names them.
GROUPS = {
    "subject": f"(subject|subj|participant|patient){NUMBERED}",
    "session": f"session{NUMBERED}",
}


def unstated(names: Iterable[str], hints: Hints) -> dict[str, str]:
    """For the subject and the session, a name that fits, unless the recipe gives one."""
    return {
        role: name
        for name in names
        for role, pattern in GROUPS.items()
        if re.fullmatch(f"({pattern})s?", column_key(name.rpartition(".")[2]))
        and not getattr(hints.read, role)
    }
