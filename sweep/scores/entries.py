"""A study's results arranged for comparison: entries, and the rankings that they stand in."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from data.names import natural
from data.protocols import PROTOCOLS
from sweep.record.study import Study
from sweep.scores import tally
from sweep.training.tasks import TASKS


@dataclass(frozen=True, eq=False)
class Entry:
    """One model of one study under one protocol, with tuned or default settings."""

    study: Study
    # The study's name if the report has several, else empty.
    origin: str
    folds: pd.DataFrame
    predictions: pd.DataFrame
    metrics: list[str]
    planned: int

    def __getitem__(self, column: str) -> Any:
        """A column of the fold table that is the same in all of the entry's folds."""
        return self.folds[column].iloc[0]

    @property
    def name(self) -> str:
        return f"{self.origin}: {self['model']}" if self.origin else str(self["model"])

    @property
    def label(self) -> str:
        return self.called()

    def called(self, *words: str) -> str:
        """Its name, with `words` and any warning that must go with its scores."""
        notes = [*words, *(["optimistic"] if self.folds["optimistic"].any() else [])]
        return f"{self.name} ({', '.join(notes)})" if notes else self.name

    @property
    def data(self) -> dict[str, Any]:
        return dict(self.study.info["data"])

    @property
    def overrides(self) -> dict[str, Any]:
        """The settings that the study fixed for this model."""
        return dict(
            self.study.info["settings"]["models"].get(self["model"], {}).get("settings", {})
        )

    @cached_property
    def done(self) -> pd.DataFrame:
        return self.folds[self.folds["state"] == "done"]

    @property
    def refitted(self) -> bool:
        """Whether folds were trained again, on training and validation windows together."""
        return "refitted" in self.done and bool(self.done["refitted"].any())

    @cached_property
    def rounds(self) -> pd.DataFrame:
        """A row for each time that a subject was tested. Folds of several are scored apart here."""
        columns = ["subject", "seed", *self.metrics]
        if self.folds["subject"].notna().all() or self.predictions.empty:
            rows = self.done
        else:
            parts = self.predictions.groupby(["subject", "fold", "seed"])
            rows = pd.DataFrame(
                {**part.iloc[0][["subject", "seed"]], **self._score(part)} for _, part in parts
            )
        return rows.reindex(columns=columns).astype(dict.fromkeys(self.metrics, float))

    @cached_property
    def subjects(self) -> pd.DataFrame:
        """A row a subject: the mean of its rounds."""
        return self.rounds.groupby("subject")[self.metrics].mean()

    @cached_property
    def constant(self) -> bool:
        """Whether it ignores the signal: within each fold, every window gets the same outputs."""
        if self.predictions.empty:
            return False
        outputs = TASKS[self.data["task"]].output_names(self.data["outputs"])
        folds = self.predictions.groupby(["fold", "seed"])[outputs]
        flat = (folds.max() - folds.min()).to_numpy().max() < 1e-9
        return bool(flat and len(self.predictions) > folds.ngroups)

    def _score(self, windows: pd.DataFrame) -> dict[str, Any]:
        task, names = TASKS[self.data["task"]], self.data["outputs"]
        if "label" in windows:
            y = pd.Index(names).get_indexer(windows["label"])
        else:
            y = windows[[f"label_{name}" for name in names]].to_numpy()
        return task.score(y, windows[task.output_names(names)].to_numpy(), names)


@dataclass(frozen=True, eq=False)
class Ranking:
    """Entries that may be compared: the same subjects, protocol and adaptation."""

    # Best first. Each is a model with its tuned settings, if it has any.
    entries: list[Entry]
    # The same models with default settings, where both were run.
    defaults: list[Entry]
    # Rankings of one data set share this number.
    source: int
    title: str

    @property
    def data(self) -> dict[str, Any]:
        return self.entries[0].data

    @property
    def protocol(self) -> str:
        return str(self.entries[0]["protocol"])

    @property
    def adapted(self) -> bool:
        return bool(self.entries[0]["adaptation"] == "adapted")

    @property
    def headline(self) -> tuple[str, str]:
        return TASKS[self.data["task"]].headline

    @property
    def scored(self) -> list[Entry]:
        return [entry for entry in self.entries if len(entry.done)]

    @property
    def subjects(self) -> list[str]:
        names = {name for entry in self.entries for name in entry.subjects.index}
        return sorted(names, key=natural)

    @property
    def labels(self) -> tuple[str, ...]:
        flags = {
            "simulated": self.data["simulated"],
            "not cross-subject": not PROTOCOLS[self.protocol].cross_subject,
            "adapted": self.adapted,
        }
        return tuple(word for word, applies in flags.items() if applies)

    @cached_property
    def chance(self) -> dict[str, float]:
        """What a guess that ignores the signal can expect, by metric."""
        tested = [e.predictions for e in self.scored if "label" in e.predictions]
        if not tested:
            blind = next((entry for entry in self.entries if entry.constant), None)
            return {} if blind is None else {m: blind.subjects[m].mean() for m in self.headline}
        labels = max(tested, key=len).groupby("subject")["label"]
        if (labels.nunique() == 1).all():
            # As with patients and controls. Always naming one class scores 1 for its subjects.
            return {"f1": float(labels.first().value_counts(normalize=True).max()), "auc": 0.5}
        # No way of guessing has a higher expected macro F1 than 1 / classes.
        share = float((1 / labels.nunique()).mean())
        return {"f1": share, "auc": 0.5}


def origins(studies: Sequence[Study]) -> list[str]:
    """The shortest names that tell the studies apart."""
    if len(studies) == 1:
        return [""]
    for names in ([s.name for s in studies], [s.path.resolve().name for s in studies]):
        if len(set(names)) == len(studies):
            return names
    return [f"{study.name} {number}" for number, study in enumerate(studies, 1)]


def rankings(studies: Sequence[Study]) -> list[Ranking]:
    sources: dict[object, list[Entry]] = {}
    for study, origin in zip(studies, origins(studies), strict=True):
        sources.setdefault(_source(study.info["data"]), []).extend(_entries(study, origin))
    found = []
    for number, entries in enumerate(sources.values()):
        for protocol in dict.fromkeys(entry["protocol"] for entry in entries):
            for adaptation in ("strict", "adapted"):
                key = (protocol, adaptation)
                if own := [e for e in entries if (e["protocol"], e["adaptation"]) == key]:
                    where = ", ".join(dict.fromkeys(entry.origin for entry in own))
                    data = f"{own[0].data['name']} ({where}), " if len(sources) > 1 else ""
                    found.append(_ranking(own, number, f"{data}{protocol}, {adaptation}"))
    return found


def _source(data: Mapping[str, Any]) -> object:
    """Recordings prepared in two ways are still the same subjects. Simulations are not."""
    if data["simulated"]:
        return data["fingerprint"]
    return data["name"], data["task"], tuple(data["outputs"]), frozenset(data["subjects"])


def _entries(study: Study, origin: str) -> Iterator[Entry]:
    folds = study.folds()
    if folds.empty:
        return
    metrics, planned = tally.metrics_of(study, folds), tally.planned_counts(study)
    table = study.predictions()
    predictions = dict(iter(table.groupby(tally.ENTRY)))
    for key, rows in folds.groupby(tally.ENTRY, sort=False):
        yield Entry(study, origin, rows, predictions.get(key, table[:0]), metrics, planned[key])


def _ranking(entries: list[Entry], source: int, title: str) -> Ranking:
    tuned = {entry.name for entry in entries if entry["variant"] == "tuned"}
    defaults = [e for e in entries if e["variant"] != "tuned" and e.name in tuned]
    metric = TASKS[entries[0].data["task"]].headline[0]

    def place(entry: Entry) -> float:
        return float(np.nan_to_num(-tally.sign(metric) * entry.subjects[metric].mean(), nan=np.inf))

    return Ranking(
        sorted((e for e in entries if e not in defaults), key=place), defaults, source, title
    )
