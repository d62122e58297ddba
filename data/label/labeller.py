"""Finding what a file, its path or its companions say about each trial."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import dropwhile

from data.errors import InputError
from data.find.patterns import fill
from data.find.sources import Source
from data.label import reactions
from data.label.files import Rows, from_variables, read_labels
from data.label.values import Missing, Value
from data.names import is_blank, key, listed
from data.read.recording import Event, Recording
from data.recipes.schema import Recipe
from data.window.cut import Trial, is_named

_NO_LABEL = Missing("no label")


@dataclass(frozen=True)
class Labeller:
    """Labels the trials of one file."""

    source: Source
    recording: Recording
    recipe: Recipe

    def values(self, trials: Sequence[Trial]) -> list[Value]:
        """For each trial, what the first of the recipe's sources that knows it says."""
        origins: dict[str, Callable[[Sequence[Trial]], list[Value]]] = {
            "path": self._from_fields,
            "table": self._from_fields,
            "events": self._from_events,
            "file": self._from_file,
            "reaction-time": self._from_reactions,
        }
        values: list[Value] = [_NO_LABEL] * len(trials)
        for name in self.recipe.label_sources:
            if any(isinstance(value, Missing) for value in values):
                pairs = zip(values, origins[name](trials), strict=True)
                values = [new if isinstance(old, Missing) else old for old, new in pairs]
        return values

    def _value(self, cells: list[str]) -> Value:
        if any(map(is_blank, cells)):
            return _NO_LABEL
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

    def _from_events(self, trials: Sequence[Trial]) -> list[Value]:
        values: list[Value] = []
        spans: dict[int, list[Event]] = {}
        for trial in trials:
            piece = trial.stretch.piece
            if trial.events or self.recording.epoched:
                own = trial.events or piece.events
                naming = self._naming(own)
                values.append(self._value([naming[0].name]) if naming else self._unnamed(own))
            else:
                if id(piece) not in spans:
                    spans[id(piece)] = self._merged(self._naming(piece.events))
                values.append(self._covering(trial, spans[id(piece)]))
        return values

    def _naming(self, events: Sequence[Event]) -> list[Event]:
        """The events that stand for a class: all of them, unless the classes list their own."""
        names = self.recipe.labels.spellings
        return [event for event in events if not names or is_named(event, names)]

    def _unnamed(self, events: Sequence[Event]) -> Missing:
        return Missing(f"label '{events[0].name}' is in no class") if events else _NO_LABEL

    def _merged(self, events: Sequence[Event]) -> list[Event]:
        """Events that last, with neighbours of one name joined."""
        spans: list[Event] = []
        for event in (event for event in events if event.duration > 0):
            last = spans[-1] if spans else None
            touches = last and event.onset - last.onset - last.duration < 0.5 / self.recording.sfreq
            if last and touches and key(last.name) == key(event.name):
                reach = max(last.duration, event.onset + event.duration - last.onset)
                spans[-1] = last._replace(duration=reach)
            else:
                spans.append(event)
        return spans

    def _covering(self, trial: Trial, spans: list[Event]) -> Value:
        """The name of the latest span to start by the trial's start, if it lasts to its end."""
        if trial.starts:
            slack = 0.75 / min(trial.stretch.sfreq, self.recording.sfreq)
            start = trial.stretch.seconds(trial.starts[0])
            stop = trial.stretch.seconds(trial.starts[-1] + trial.length)
            at = bisect_right(spans, start + slack, key=lambda span: span.onset) - 1
            if at >= 0 and spans[at].onset + spans[at].duration >= stop - slack:
                return self._value([spans[at].name])
        return Missing("not within one labelled stretch")

    def _from_file(self, trials: Sequence[Trial]) -> list[Value]:
        labels, path = self.recipe.labels, self.source.companions.get("labels")
        variables = self.recording.variables
        within = any(key(name) in {key(labels.variable or "y"), "labels"} for name in variables)
        events = None
        if path:
            rows, events = read_labels(path, labels)
        elif within or not labels.file:
            rows = from_variables(variables, labels, str(self.source.path))
        else:
            return [self._without_file()] * len(trials)
        where = path or self.source.path
        if events is None and labels.every and not self.recording.epoched:
            events = self._hypnogram(rows, labels.every, where)
        if events is not None:
            spans = self._merged(events)
            return [self._covering(trial, spans) for trial in trials]
        if len(rows) != len(trials):
            rows = _from_first_label(rows)
        if len(rows) != len(trials):  # Blank lines are then spacing, not unlabelled trials.
            rows = [row for row in rows if any(row)]
        if len(rows) != len(trials):
            raise InputError(
                f"{where} holds {len(rows)} labels, but {self.source.name} has {len(trials)} "
                "trials. There must be one label a trial."
            )
        return [self._value(row) for row in rows]

    def _without_file(self) -> Missing:
        names = (fill(template, self.source.fields) for template in self.recipe.labels.file)
        wanted = listed([name.removeprefix("**/") for name in names if name], 3)
        if self.recipe.labels.unlabelled != "keep":
            raise InputError(f"{self.source.path} has no labels: put {wanted} beside it.")
        self.recording.notes.append("No file of labels was found, so windows are unlabelled")
        return Missing("no file of labels")

    def _hypnogram(self, rows: Rows, every: float, where: object) -> list[Event]:
        duration = self.recording.pieces[0].n_times / self.recording.sfreq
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
        return [Event(index * every, every, row[0]) for index, row in enumerate(rows)]


def _from_first_label(rows: Rows) -> Rows:
    return list(dropwhile(lambda row: not any(row), rows))
