"""Sorts entries into rankings, within which their scores can be compared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from data.names import natural
from data.protocols import PROTOCOLS
from sweep.record.study import Study
from sweep.scores import metrics, reliance
from sweep.scores.controls import Controls
from sweep.scores.entries import Entry, entries_of
from sweep.scores.score_table import one_class
from sweep.tasks.catalogue import TASKS


@dataclass(frozen=True, eq=False)
class Ranking:
    """Entries that may be compared, since they share subjects, protocol and adaptation."""

    # One entry per model, best first. It has the model's tuned settings, if there are any.
    entries: list[Entry]
    # The same models with default settings, where both were run.
    defaults: list[Entry]
    # Rankings of one data set share this number.
    source: int
    title: str
    # The calibrated forms of its entries, which are not ranked.
    calibrated: list[Entry]
    # Its entries trained on fewer subjects, for learning curves. These are not ranked either.
    learning: list[Entry]

    @property
    def data(self) -> Mapping[str, Any]:
        return self.entries[0].data

    @property
    def protocol(self) -> str:
        return str(self.entries[0]["protocol"])

    @property
    def adapted(self) -> bool:
        return bool(self.entries[0]["adaptation"] == "adapted")

    @property
    def pooled(self) -> bool:
        return self.entries[0].pooled

    @property
    def headline(self) -> tuple[str, str]:
        return TASKS[self.data["task"]].headline

    @property
    def scored(self) -> list[Entry]:
        return [entry for entry in self.entries if len(entry.done)]

    @cached_property
    def subjects(self) -> list[str]:
        names = {name for entry in self.entries for name in entry.names}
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
    def controls(self) -> Controls:
        """The control models of the leading entry's study."""
        return Controls(self.entries[0].study, self.protocol)

    @cached_property
    def losses(self) -> dict[Entry, list[reliance.Importance]]:
        """What each model relies on. A model that ignores the signal is left out."""
        return {e: found for e in self.scored if not e.constant and (found := reliance.losses(e))}

    @cached_property
    def chance(self) -> dict[str, float]:
        """The expected score of a guess that ignores the signal, per metric."""
        tested = [e.predictions for e in self.scored if "label" in e.predictions]
        if not tested:
            blind = next((entry for entry in self.entries if entry.constant), None)
            return {} if blind is None else {m: blind.score(m) for m in self.headline}
        windows = max(tested, key=len)
        # No way of guessing has a higher expected macro F1 than 1 / classes.
        if self.pooled:
            return {"f1": 1 / windows["label"].nunique(), "auc": 0.5}
        return {"f1": float((1 / windows.groupby("subject")["label"].nunique()).mean()), "auc": 0.5}


def origins_of(studies: Sequence[Study]) -> list[str]:
    """The shortest names that tell the studies apart."""
    if len(studies) == 1:
        return [""]
    for names in ([s.name for s in studies], [s.path.resolve().name for s in studies]):
        if len(set(names)) == len(studies):
            return names
    return [f"{study.name} {number}" for number, study in enumerate(studies, 1)]


def rankings_of(studies: Sequence[Study]) -> list[Ranking]:
    sources: dict[object, list[Entry]] = {}
    for study, origin in zip(studies, origins_of(studies), strict=True):
        sources.setdefault(_source(study.info["data"]), []).extend(entries_of(study, origin))
    found = []
    for number, entries in enumerate(sources.values()):
        forms = [e for e in entries if e["adaptation"] == "calibrated" or e.train_subjects]
        ranked = [entry for entry in entries if entry not in forms]
        for protocol in dict.fromkeys(entry["protocol"] for entry in entries):
            for adaptation in ("strict", "adapted"):
                key = (protocol, adaptation)
                if own := [e for e in ranked if (e["protocol"], e["adaptation"]) == key]:
                    where = ", ".join(dict.fromkeys(entry.origin for entry in own))
                    data = f"{own[0].data['name']} ({where}), " if len(sources) > 1 else ""
                    title = f"{data}{protocol}, {adaptation}"
                    found.append(_ranking(own, number, title, forms))
    return found


def _source(data: Mapping[str, Any]) -> object:
    """A key that is equal for studies of the same subjects.

    Recordings that were prepared in two ways still come from the same subjects, but two different
    simulations do not.
    """
    if data["simulated"]:
        return data["fingerprint"]
    design = frozenset(data["subjects"]), bool(one_class(data))
    return data["name"], data["task"], tuple(data["outputs"]), *design


def _ranking(entries: list[Entry], source: int, title: str, forms: list[Entry]) -> Ranking:
    tuned = {entry.name for entry in entries if entry["variant"] == "tuned"}
    defaults = [e for e in entries if e["variant"] != "tuned" and e.name in tuned]
    metric = TASKS[entries[0].data["task"]].headline[0]

    def place(entry: Entry) -> float:
        return float(np.nan_to_num(-metrics.sign(metric) * entry.score(metric), nan=np.inf))

    ranked = sorted((e for e in entries if e not in defaults), key=place)
    own = [form for entry in ranked for form in forms if form.is_form_of(entry)]
    calibrated = [form for form in own if not form.train_subjects]
    learning = [form for form in own if form.train_subjects]
    return Ranking(ranked, defaults, source, title, calibrated, learning)
