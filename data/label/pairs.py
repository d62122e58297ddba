"""Stretches that are marked by two instants, such as `seizure start` and `seizure end`."""

import re
from collections.abc import Iterable, Iterator

from data.names import key
from data.read.recording import Event

_EDGE = r"(?:(?P<opens>starts?|onset|begins?)|ends?|offset|stop)"
_NAME_FIRST = re.compile(rf"(?P<name>.+?)[ _\-/:]+{_EDGE}", re.I)
_NAME_LAST = re.compile(rf"{_EDGE}[ _\-/:]+(of )?(?P<name>.+)", re.I)


def paired(events: Iterable[Event]) -> Iterator[tuple[Event, Event, Event]]:
    """Each stretch as an event that lasts, with the instants that begin and end it."""
    begun: dict[str, Event] = {}
    for event in events:
        found = _NAME_FIRST.fullmatch(event.name) or _NAME_LAST.fullmatch(event.name)
        if found and found["opens"]:
            begun[key(found["name"])] = event
        elif found and (start := begun.pop(key(found["name"]), None)):
            yield Event(start.onset, event.onset - start.onset, found["name"]), start, event
