"""What a file says about a trial, before it becomes a class or a target."""

from typing import NamedTuple, TypeAlias


class Missing(NamedTuple):
    """No label, and why."""

    reason: str


NO_LABEL = Missing("no label")
UNANNOTATED = Missing("not within one labelled stretch")
NO_EVENTS = Missing("recording with no annotation")
INSTANTS = Missing("recording whose events have no duration")


class Reaction(NamedTuple):
    """A trial's reaction time and the recent mean, in microseconds. Early trials have no mean."""

    own: int
    recent: float | None


# The text of a label, or a text for each regression target.
Value: TypeAlias = str | list[str] | Missing | Reaction
