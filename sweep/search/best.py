"""best.yaml: the winning settings, which the search writes, a user may edit and the folds use."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from optuna.trial import TrialState

from data.errors import InputError
from data.protocols import Split
from data.text import read_yaml
from sweep.design import Design
from sweep.record.formats import check_format, digest, write_document
from sweep.record.study import Study
from sweep.record.trials import study_name
from sweep.terminal import say

HEADING = """\
# The winning settings by model, protocol and group. Edit those under `models`, or add any setting
# of the network or of training, then run `eeg-sweep evaluate` with this folder as --out.
# `origin` records what each search saw, so that a score it could have influenced is marked.
"""


def update_best(design: Design, study: Study) -> None:
    """Write new winners. An edited entry stays until its search finds a new one."""
    path = study.path / "best.yaml"
    best = Best.read(path) if path.exists() else Best(path, {}, {})
    winners, changed, edited = best.origin.setdefault("winners", {}), False, False
    studies = study.optuna_studies()
    for search in design.searches():
        if not studies[search].get_trials(deepcopy=False, states=[TrialState.COMPLETE]):
            continue
        label, protocol, group = search
        winner, earlier = studies[search].best_trial, winners.get(study_name(search))
        if earlier == winner.number and label in best.models:
            continue
        entry = best.models.setdefault(label, {})
        if earlier is not None:
            written = studies[search].trials[earlier].params
            edited |= entry.get(protocol, {}).get(group, written) != written
        entry.setdefault(protocol, {})[group] = winner.params
        winners[study_name(search)], changed = winner.number, True
        seen = _seen(design, design.plans[protocol].searches[group])
        best.origin.setdefault("seen", {}).setdefault(protocol, {})[group] = seen
    if edited:
        shutil.copyfile(path, path.with_name("best.edited.yaml"))
        say("The search found new winners. Your edits to best.yaml are kept in best.edited.yaml.")
    if changed:
        best.origin["data"] = {"name": design.cohort.name, "fingerprint": design.cohort.fingerprint}
        write_document(path, {"models": best.models, "origin": best.origin}, HEADING)


def _seen(design: Design, search: Split) -> dict[str, str]:
    windows = np.union1d(search.train, search.val)
    subjects = np.unique(design.cohort.meta.subject[windows])
    return {"windows": digest(windows), "subjects": ", ".join(subjects)}


@dataclass
class Best:
    path: Path
    models: dict[str, Any]
    origin: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Best":
        if not path.is_file():
            raise InputError(f"There is no file {path}. `eeg-sweep search` writes a best.yaml.")
        document = read_yaml(path)
        models = document.get("models") if isinstance(document, dict) else None
        if not isinstance(models, dict) or not all(isinstance(v, dict) for v in models.values()):
            raise InputError(f"{path} must hold `models:`, and below it each model's settings.")
        check_format(document.get("format", 1), path)
        return cls(path, models, document.get("origin") or {})

    def groups(self, design: Design, label: str, protocol: str) -> dict[int, Any]:
        """A model's settings by group. Levels that a hand-written file leaves out hold for all."""
        entry = self.models.get(label)
        if entry and all(isinstance(v, dict) and isinstance(k, str) for k, v in entry.items()):
            entry = entry.get(protocol)
        if entry is None:
            return {}
        by_group = bool(entry) and all(isinstance(key, int) for key in entry)
        found = entry if by_group else {0: entry}
        for group, values in found.items():
            source = f"{self.path}, {label}, group {group}"
            if not isinstance(values, dict):
                raise InputError(f"{source} must hold `name: value` lines.")
            design.candidates[label].check(values, design.cohort, source)
        wanted = {fold.group for fold in design.plans[protocol].folds}
        if len(self._seen(protocol) or found) == 1 or not by_group:
            return dict.fromkeys(wanted, next(iter(found.values())))
        if missing := wanted - found.keys():
            raise InputError(
                f"{self.path} has no settings for group {min(missing)} of {label}. Finish the "
                "search, or set search.groups to the number that it ran with."
            )
        return dict(found)

    def saw(self, design: Design, protocol: str, fold: Split) -> bool:
        """Whether the search behind a fold's settings may have seen the fold's test labels."""
        plan, seen = design.plans[protocol], self._seen(protocol)
        data = self.origin.get("data", {})
        same = data.get("fingerprint") == design.cohort.fingerprint
        if not seen or not (same or data.get("name") == design.cohort.name):
            return False
        record = seen.get(fold.group) or next(iter(seen.values()))
        if plan.searches and record == _seen(design, plan.searches[fold.group]):
            return plan.optimistic
        tested = np.unique(design.cohort.meta.subject[fold.test])
        return any(f", {subject}, " in f", {record['subjects']}, " for subject in tested)

    def _seen(self, protocol: str) -> dict[int, dict[str, str]]:
        return dict(self.origin.get("seen", {}).get(protocol, {}))
