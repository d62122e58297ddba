"""Vigilance labels from reaction times, judged against each subject's own alert time."""

from collections import deque
from collections.abc import Sequence

from data.label.values import Missing, Reaction, Value
from data.recipes.schema import ReactionTime
from data.window.cut import Trial
from data.window.events import is_named


def _micro(seconds: float) -> int:
    """Whole microseconds, so that a time on a threshold is not decided by rounding."""
    return round(seconds * 1e6)


def measure(trials: Sequence[Trial], rule: ReactionTime) -> list[Value]:
    """The reaction to each trial of one recording."""
    values: list[Value] = []
    earlier: deque[tuple[int, int]] = deque()
    for trial in trials:
        after = [event for event in trial.events[1:] if event.kind != "rest"]
        if not after or not is_named(after[0], rule.response):
            values.append(Missing("no response"))
            continue
        responded = _micro(after[0].onset)
        own = responded - _micro(trial.events[0].onset)
        if own <= _micro(rule.shortest):
            values.append(Missing(f"response within {rule.shortest:g} s"))
            continue
        while earlier and earlier[0][0] < responded - _micro(rule.history):
            earlier.popleft()
        recent = sum(time for _, time in earlier) / len(earlier) if earlier else own
        values.append(Reaction(own, recent if responded > _micro(rule.history) else None))
        earlier.append((responded, own))
    return values


def label_trials(values: Sequence[Value], rule: ReactionTime) -> list[Value]:
    """All the reactions of one subject as `alert`, `drowsy` or `middle`."""
    times = sorted(value.own for value in values if isinstance(value, Reaction))
    alert_time = times[int(rule.quantile * len(times))] if times else 0

    def state(reaction: Reaction) -> Value:
        if reaction.recent is None:
            return Missing(f"response in the first {rule.history:g} s")
        if max(reaction.own, reaction.recent) < rule.alert_below * alert_time:
            return "alert"
        if min(reaction.own, reaction.recent) > rule.drowsy_above * alert_time:
            return "drowsy"
        return "middle"

    return [state(value) if isinstance(value, Reaction) else value for value in values]
