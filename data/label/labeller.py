"""Finding what a file, its path or its companions say about each trial."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, dropwhile
from pathlib import Path

from data.errors import InputError
from data.find.found import Source
from data.find.patterns import fill
from data.label import reactions
from data.label.annotations import UNCOVERED, Annotator
from data.label.event_log import EventLog
from data.label.files import Rows, from_variables, read_labels
from data.label.values import NO_LABEL, Missing, Value
from data.names import is_blank, key, listed
from data.read.events import on_clock
from data.read.recording import Event, Recording
from data.recipes.corrections import Correction
from data.recipes.schema import Recipe
from data.window.cut import Trial


def label(
    source: Source, recording: Recording, trials: Sequence[Trial], recipe: Recipe, labelled: bool
) -> tuple[list[Value], EventLog]:
    """Each trial's value, and what became of the events."""
    event_log = EventLog()
    for run in recording.runs:
        unused = "is not in windows.events" if recipe.windows.events else "has no use in the recipe"
        event_log.enter(run, run.events, unused)
    event_log.used(trial.events[0] for trial in trials if trial.events)
    if not labelled:
        return [Missing("unlabelled")] * len(trials), event_log
    return Labeller(source, recording, recipe, event_log).values(trials), event_log


@dataclass(frozen=True)
class Labeller:
    """Labels the trials of one file."""

    source: Source
    recording: Recording
    recipe: Recipe
    event_log: EventLog

    def values(self, trials: Sequence[Trial]) -> list[Value]:
        """Label each trial from the first of the recipe's label sources that has a value for it."""
        origins: dict[str, Callable[[Sequence[Trial]], list[Value]]] = {
            "path": self._from_fields,
            "table": self._from_fields,
            "events": self._from_events,
            "file": self._from_file,
            "reaction-time": self._from_reactions,
        }
        values: list[Value] = [NO_LABEL] * len(trials)
        for name in self.recipe.label_sources:
            if any(isinstance(value, Missing) for value in values):
                pairs = zip(values, origins[name](trials), strict=True)
                values = [new if isinstance(old, Missing) else old for old, new in pairs]
        return values

    def _value(self, cells: list[str]) -> Value:
        if any(map(is_blank, cells)):
            return NO_LABEL
        return cells if self.recipe.labels.targets else cells[0]

    def _from_fields(self, trials: Sequence[Trial]) -> list[Value]:
        fields, targets = self.source.fields, list(self.recipe.labels.targets)
        single = fields.get("label", "") if len(targets) < 2 else ""
        value = self._value([fields.get(name, single) for name in targets or ["label"]])
        if isinstance(value, Missing) and self.recipe.table:
            value = Missing(f"no label in {self.recipe.table.file}")
        return [value] * len(trials)

    def _from_reactions(self, trials: Sequence[Trial]) -> list[Value]:
        rule = self.recipe.labels.reaction_time
        return reactions.measure(trials, rule) if rule else []

    @cached_property
    def _annotator(self) -> Annotator:
        return Annotator(self.recording, self.recipe, self.event_log)

    def _named(self, name: str | Missing) -> Value:
        return name if isinstance(name, Missing) else self._value([name])

    def _from_events(self, trials: Sequence[Trial]) -> list[Value]:
        return [self._named(self._annotator.name(trial)) for trial in trials]

    def _from_file(self, trials: Sequence[Trial]) -> list[Value]:
        labels, path = self.recipe.labels, self.source.companions.get("labels")
        variables, events = self.recording.variables, None
        within = any(key(name) in {key(labels.variable or "y"), "labels"} for name in variables)
        if path:
            rows, events = read_labels(path, labels, self.recording)
        elif not labels.file or (within and labels.unlabelled == "keep"):
            rows = from_variables(variables, labels, str(self.source.path))
            if labels.file:
                self.recording.notes.append(
                    "No file of labels was found, so the recording's own were used"
                )
        else:
            return [self._without_file()] * len(trials)
        where = path or self.source.path
        if events is not None:
            return self._by_time(trials, events, path)
        if labels.every and not self.recording.epoched:
            return self._by_time(trials, self._hypnogram(rows, labels.every, where), None)
        return self._in_order(trials, rows, where)

    def _by_time(
        self, trials: Sequence[Trial], events: list[Event], path: Path | None
    ) -> list[Value]:
        """The labels that cover the trials: a file's rows, or with no `path` a hypnogram's."""
        runs = self.recording.runs
        if path and not self.recording.epoched:
            events = on_clock(events, runs[0], self.recording, path)
        self.event_log.enter(runs[0], events if path else [e for e in events if e.name], UNCOVERED)
        if len(runs) > 1:  # They lie end to end, or are trials with a row each.
            self.recording.corrections.add(Correction.EVENT_TIMES)
            if self.recording.epoched and len(events) == len(trials):
                self.event_log.used(events)
                return [self._named(event.name) for event in events]
        timeline = self._annotator.timeline(events, [], runs[0])
        names = (self._annotator.covering(t, timeline, t.stretch.run.origin) for t in trials)
        return [*map(self._named, names)]

    def _in_order(self, trials: Sequence[Trial], rows: Rows, where: object) -> list[Value]:
        runs = self.recording.runs
        if self.recording.epoched:  # Some epochs may not have been chosen.
            index = {id(run): at for at, run in enumerate(runs)}
            places, count = [index[id(trial.stretch.run)] for trial in trials], len(runs)
        elif trials and trials[0].events and trials[0].events[0].row is not None:
            places = [trial.events[0].row or 0 for trial in trials]
            count = sum(event.row is not None for run in runs for event in run.events)
        else:
            places = [at - 1 for at in accumulate(int(not trial.continues) for trial in trials)]
            count = max(places, default=-1) + 1
        if len(rows) != count:
            rows = _from_first_label(rows)
        if len(rows) != count:  # Blank lines are then spacing, not unlabelled trials.
            rows = [row for row in rows if any(row)]
        if len(rows) != count:
            sliding = not (self.recording.epoched or any(trial.events for trial in trials))
            hint = (
                "Say where trials start with read.onsets or windows.events, set labels.every, or "
                "name a table of times as read.events."
            )
            raise InputError(
                f"{where} holds {len(rows)} labels, but {self.source.name} has {count} "
                + (
                    f"sliding windows. {hint}"
                    if sliding
                    else "trials. There must be one label per trial."
                )
                + " Is read.axes right?" * bool(self.recording.epoched and runs[0].zero is None)
            )
        return [self._value(rows[place]) for place in places]

    def _without_file(self) -> Missing:
        names = (fill(template, self.source.fields) for template in self.recipe.labels.file)
        wanted = listed([name.removeprefix("**/") for name in names if name], 3)
        if self.recipe.labels.unlabelled != "keep":
            raise InputError(f"{self.source.path} has no labels: put {wanted} beside it.")
        self.recording.notes.append("No file of labels was found, so windows are unlabelled")
        return Missing("no file of labels")

    def _hypnogram(self, rows: Rows, every: float, where: object) -> list[Event]:
        last = self.recording.runs[-1]
        duration = last.origin + last.duration(self.recording.sfreq)
        trimmed = _from_first_label(rows)
        if len(rows) - 1 >= duration / every:  # Blank lines at the top can only be spacing.
            rows = trimmed
        elif len(rows) + 1 <= duration / every and len(trimmed) < len(rows):
            raise InputError(
                f"{where} starts with blanks and ends before {self.source.name} does. Are they "
                "unscored epochs or spacing? Write -1 for an unscored epoch, or delete them."
            )
        if len(rows) - 1 >= duration / every:
            raise InputError(
                f"{where} holds {len(rows)} labels of {every:g} s, but {self.source.name} lasts "
                f"{duration:g} s. Check labels.every, the sampling rate and blank lines."
            )
        if len(rows) + 1 <= duration / every:
            self.recording.notes.append(f"Labels of {every:g} s each end before the signal does")
        return [
            Event(index * every, every, "" if is_blank(row[0]) else row[0])
            for index, row in enumerate(rows)
        ]


def _from_first_label(rows: Rows) -> Rows:
    return list(dropwhile(lambda row: not any(row), rows))
