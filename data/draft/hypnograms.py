"""Guesses how many seconds each label of a hypnogram covers."""

import re
import statistics
from collections.abc import Collection
from itertools import pairwise
from typing import Any

from data.draft.survey import Seen
from data.label.sheets import LabelList
from data.read.recording import Event
from data.read.table_times import Clock
from data.tables import column_key

# Seconds that a label customarily covers, and those of them in which sleep is scored.
_CUSTOMARY = (60, 30, 20, 15, 12, 10, 8, 6, 5, 4, 3, 2, 1)
_OF_SLEEP = (30, 20, 10, 5, 4)
_STAGE = re.compile(r"(sleep)?(stage.*|n?rem(sleep|\d)?|n[1-4]|nr|sws|w|r|a?wake)")


def are_stages(names: Collection[str]) -> bool:
    """Whether these labels are sleep stages."""
    stages = sum(bool(_STAGE.fullmatch(column_key(name))) for name in names)
    return stages >= max(2, len([name for name in names if not name.isdigit()]) / 2)


def epochs(lists: list[tuple[LabelList, Seen]], names: Collection[str]) -> list[float]:
    """List the seconds that each label may cover, the likeliest first.

    The list is empty if the labels mark cues, and not consecutive epochs.
    """
    staged = are_stages(names)
    onsets = [[event.onset for event in own.events] for own, _ in lists if own.events]
    steps = [round(b - a, 3) for own in onsets for a, b in pairwise(own) if b > a]
    if onsets:
        step = statistics.median_low(steps or [0])
        regular = bool(steps) and max(steps) - min(steps) < 1e-3
        if not staged:
            from_start = all(own[0] == 0 for own in onsets)
            return [step] if regular and (from_start or step in (20, 30)) else []
        if 2 <= step <= 60 and (regular or step in _OF_SLEEP):
            return [step]
        if step > 2 and not regular and (fits := [e for e in _OF_SLEEP if _on_grid(steps, e)]):
            return [fits[0]]
    # Only the number of labels is left to go by.
    ratios = [
        Clock.of(seen.recording).duration / count
        for own, seen in lists
        if (count := max([len(own.rows), *(own.numbers or ())]))
    ]
    if not ratios:
        return []
    slack = 1 + 1 / max(len(lists[0][0].rows), 2)
    fitting = [length for length in _CUSTOMARY if length < min(ratios) * min(slack, 1.02)]
    divided = round(statistics.median(ratios)) or round(statistics.median(ratios), 6)
    by_sleep = [30] * (staged and 30 in fitting)
    # Where 30 s fits, sleep is hardly scored in longer epochs, unless they fill the recording.
    longest = [] if by_sleep else fitting[:1]
    exact = all(abs(ratio / divided - 1) < slack - 1 for ratio in ratios)
    shorter = [length for length in fitting if length in _OF_SLEEP][:1] * (not exact)
    return list(dict.fromkeys([*by_sleep, *longest, *[divided] * (exact or not fitting), *shorter]))


def windows(events: list[Event], staged: bool) -> dict[str, Any]:
    """Return the recipe's `windows` if the events last whole epochs, and otherwise {}."""
    lengths = [event.duration for event in events]
    for every in _OF_SLEEP if staged else (30,):
        if statistics.median(lengths) >= every and _on_grid(lengths, every, 0.8 if staged else 1):
            if _on_grid([event.onset for event in events], every) or not staged:
                return {"length": every}
            kinds = sorted({event.name for event in events})
            return {"events": kinds, "span": "event", "length": every}
    return {}


def _on_grid(times: list[float], every: float, share: float = 1) -> bool:
    return sum(round(time, 3) % every == 0 for time in times) >= share * len(times)
