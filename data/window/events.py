"""Which events a recipe means."""

import math
from collections.abc import Iterable

from data.names import key
from data.read.recording import Event, Run
from data.recipes.schema import Recipe

# Times closer than this are the same instant.
TICK = 1e-5


def is_named(event: Event, names: Iterable[str]) -> bool:
    """Whether the event has one of these names, in full or after its last slash."""
    spellings = {key(event.name), key(event.name.rpartition("/")[2])}
    return any(key(name) in spellings for name in names)


def is_bad(event: Event, recipe: Recipe) -> bool:
    """Whether the event marks signal to reject. An instant named plain `bad` may be a class."""
    name = event.name.casefold()
    marks = name.startswith(tuple(prefix.casefold() for prefix in recipe.reject.annotations))
    return marks and (event.duration > 0 or name.startswith(("bad_", "bad ")))


def placed(run: Run) -> list[Event]:
    """The events that have a name and an onset."""
    return [event for event in run.events if event.name and not math.isnan(event.onset)]


def anchors(run: Run, names: list[str], recipe: Recipe) -> list[Event]:
    """The events at which trials are cut. `*` is all but boundaries, bad stretches and rest."""

    def is_any(event: Event) -> bool:
        if event.kind == "rest":
            return is_named(event, recipe.labels.spellings)
        return event.kind == "event" and not is_bad(event, recipe)

    events = [event for event in placed(run) if event.kind != "aside"]
    return [event for event in events if is_named(event, names) or ("*" in names and is_any(event))]
