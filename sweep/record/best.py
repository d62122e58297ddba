"""best.yaml: the winning settings, which the search writes, a user may edit and the folds use."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from data.errors import InputError, unknown
from data.protocols import PROTOCOLS, Split
from data.text import read_yaml
from models import auto
from sweep.design import SearchId
from sweep.design.blend import Blend
from sweep.design.study import Design
from sweep.display.terminal import say
from sweep.record.storage import digest, write_bytes, write_document
from sweep.record.study import Study
from sweep.record.trials import study_name
from sweep.settings.auto import auto_entries
from sweep.settings.schema import AUTO, AUTO_ADAPTED
from sweep.settings.version import check_format

HEADING = """\
# The winning settings by model, protocol and group. Edit those under `models`, or add any setting
# of the network or of training, then run `eeg-sweep evaluate` with this folder as --out.
# `origin` records what each search saw, so that a score it could have influenced is marked.
"""
ORIGIN = {"settings", "data", "digest", "windows", "subjects"}


@dataclass
class Best:
    path: Path
    # By model, protocol and group. Levels that a hand-written entry leaves out hold for all.
    models: dict[str, Any]
    # By search: digests of its winner's settings and of its windows, its data and its subjects.
    origin: dict[str, dict[str, str]]

    @classmethod
    def read(cls, path: Path) -> "Best":
        if not path.is_file():
            raise InputError(f"There is no file {path}. `eeg-sweep search` writes a best.yaml.")
        document = read_yaml(path)
        models = document.get("models") if isinstance(document, dict) else None
        if not isinstance(models, dict) or not all(isinstance(v, dict) for v in models.values()):
            raise InputError(f"{path} must hold `models:`, and below it each model's settings.")
        check_format(document.get("format", 1), path)
        for entry in filter(_by_protocol, models.values()):
            for name in entry.keys() - PROTOCOLS.keys():
                raise InputError(f"{path}: {unknown('protocol', name, PROTOCOLS)}")
        origin = document.get("origin") or {}
        records = origin.values() if isinstance(origin, dict) else [None]
        if not all(isinstance(record, dict) and record.keys() == ORIGIN for record in records):
            raise InputError(f"{path}: `origin` has been changed. Restore it, or delete it whole.")
        return cls(path, models, origin)

    @property
    def labels(self) -> dict[str, Any]:
        """The settings of a study that evaluates all that the file holds."""
        blends = [self.models.get(AUTO, {})]
        while blends and not any("members" in entry for entry in blends):
            blends = [v for entry in blends for v in entry.values() if isinstance(v, dict)]
        if not blends:
            return {"models": list(self.models)}
        members = [m.get("model") for b in blends for m in b["members"] if isinstance(m, dict)]
        labels = [label for label in dict.fromkeys([*self.models, *members]) if label != AUTO]
        if AUTO_ADAPTED in labels or (set(members) - self.models.keys()) & {*auto.NETWORKS}:
            # Only `auto` has members that are not evaluated by themselves.
            labels = [AUTO, *(n for n in labels if n not in {*auto_entries(), AUTO_ADAPTED})]
        return {"models": labels, "evaluate": {"blend": True}}

    def values(self, search: SearchId) -> Any:
        """The settings for one group's folds, or None."""
        label, protocol, group = search
        entry = self.models.get(label)
        if _by_protocol(entry):
            entry = self.models[label].get(protocol)
        return entry.get(group) if entry and _by_group(entry) else entry

    def groups(self, design: Design, label: str, protocol: str) -> dict[int, Any]:
        """A model's checked settings for each group, or nothing if the file has none for it."""
        wanted = sorted({fold.group for fold in design.plans[protocol].folds})
        found = {group: self.values((label, protocol, group)) for group in wanted}
        if all(values is None for values in found.values()):
            return {}
        for group, values in found.items():
            source = f"{self.path}, {label}, group {group}"
            if not isinstance(values, dict):
                raise InputError(
                    f"{source} has no settings. Finish the search, or set search.groups to the "
                    "number that it ran with."
                )
            if label in design.candidates:
                design.candidates[label].check(values, design.cohort, source)
            else:
                Blend.read(values, design, source)
        return found

    def saw(self, design: Design, search: SearchId, fold: Split) -> bool:
        """Whether the search behind a fold's settings may have seen the fold's test labels."""
        own, settings = self.origin.get(study_name(search)), digest(self.values(search))
        # Settings that were copied from another search are as blind as that one was.
        copied = [record for record in self.origin.values() if record["settings"] == settings]
        record = copied[0] if copied and own not in copied else own
        cohort, plan = design.cohort, design.plans[search[1]]
        if not record or (record["data"] != cohort.name and record["digest"] != cohort.fingerprint):
            return False
        if plan.searches and _seen(design, search).items() <= record.items():
            return plan.optimistic
        tested = np.unique(cohort.meta.subject[fold.test])
        return any(f", {subject}, " in f", {record['subjects']}, " for subject in tested)


def update_best(design: Design, study: Study, winners: Mapping[SearchId, dict[str, Any]]) -> None:
    """Write new winners. An edited entry stays until its search finds a new one."""
    path = study.path / "best.yaml"
    old, new = (Best.read(path) if path.exists() else Best(path, {}, {}) for _ in range(2))
    edited = False
    for search, winner in winners.items():
        name, present = study_name(search), old.values(search)
        record = {"settings": digest(winner), **_seen(design, search)}
        if present is not None and old.origin.get(name) == record:
            continue
        edited |= present is not None and digest(present) != old.origin.get(name, {}).get(
            "settings"
        )
        _spell_out(new, design, search[0], search[1])[search[2]] = winner
        new.origin[name] = record
    if edited:
        _keep_previous(path)
    if new != old:
        write_document(path, {"models": new.models, "origin": new.origin}, HEADING)


def adopt(file: Path, study: Study) -> None:
    """Make `--best FILE` the study's own, so that later commands use what was evaluated."""
    path, content = study.path / "best.yaml", file.read_bytes()
    if path.exists() and path.read_bytes() != content:
        _keep_previous(path)
    write_bytes(path, content)


def _keep_previous(path: Path) -> None:
    write_bytes(path.with_name("best.previous.yaml"), path.read_bytes())
    say("best.yaml has new settings. What it held is kept in best.previous.yaml.")


def _spell_out(best: Best, design: Design, label: str, protocol: str) -> dict[int, Any]:
    """The model's entry for `protocol` by group, with any levels that were left out put in."""
    entry = best.models.setdefault(label, {})
    if entry and not _by_protocol(entry):
        entry = best.models[label] = dict.fromkeys(design.plans, entry)
    groups = range(len(design.plans[protocol].searches))
    values = entry.get(protocol) or {}
    entry[protocol] = dict(values) if _by_group(values) else dict.fromkeys(groups, values)
    return entry[protocol]


def _by_protocol(entry: Any) -> bool:
    return bool(entry) and all(isinstance(k, str) and isinstance(v, dict) for k, v in entry.items())


def _by_group(entry: dict[Any, Any]) -> bool:
    return all(isinstance(key, int) for key in entry)


def _seen(design: Design, search: SearchId) -> dict[str, str]:
    splits, cohort = design.plans[search[1]].searches[search[2]], design.cohort
    windows = np.unique(np.concatenate([part for s in splits for part in (s.train, s.val, s.test)]))
    return {
        "data": cohort.name,
        "digest": cohort.fingerprint,
        "windows": digest(windows),
        "subjects": ", ".join(np.unique(cohort.meta.subject[windows])),
    }
