"""Finds the changes of data or settings that would make a study's results incomparable."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sweep.record.schema import StudyInfo
from sweep.record.study import Study


@dataclass(frozen=True)
class Change:
    """A value of study.yaml that differs from before. `path` holds the keys that lead to it."""

    path: tuple[str, ...]
    before: Any
    after: Any

    def __str__(self) -> str:
        old, new = ("unset" if v is None else f"{v!s:.80}" for v in (self.before, self.after))
        return f"{'.'.join(map(str, self.path))} was {old} and is now {new}"


def conflicts(study: Study, info: StudyInfo) -> list[str]:
    """Describe how `info` differs from the study's own, in ways that its results depend on."""
    trials = study.trials().query("state in ('complete', 'pruned')")
    started = [
        row["model"]
        for row in study.planned()
        if study.is_done(row["key"]) or study.checkpoint(row["key"]).exists()
    ]
    searched, evaluated = set(trials["model"]), set(started)
    if not searched and not evaluated:
        return []

    before, after = study.info, info
    found = list(_data_changes(before["data"], after["data"]))
    changes: list[Change] = []
    for label in sorted((searched | evaluated) & after["networks"].keys()):
        if before["networks"][label] != after["networks"][label]:
            found.append(f"the network of {label} is other code or other weights than before")
        old, new = (_entry(side, label, label in searched) for side in (before, after))
        changes += _differences(old, new, "models", label)

    watched: list[tuple[str, ...]] = [("seed",), ("split",), ("train",)]
    watched += [("search",)] if searched else []
    watched += [("evaluate", "epochs")] if evaluated else []
    for path in watched:
        old, new = before["settings"], after["settings"]
        for key in path:
            old, new = old[key], new[key]
        changes += _differences(old, new, *path)
    return found + [str(change) for change in changes if not _is_harmless(change)]


def _is_harmless(change: Change) -> bool:
    """More trials only extend a study, and initial weights are compared by hash, not by path."""
    more_trials = change.path == ("search", "trials")
    return more_trials or change.path[-2:] in (("train", "init"), ("settings", "init"))


def _entry(info: StudyInfo, label: str, searched: bool) -> dict[str, Any]:
    entry = info["settings"]["models"][label]
    return {"settings": entry["settings"], "space": entry["space"] if searched else None}


def _data_changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[str]:
    if before["fingerprint"] == after["fingerprint"]:
        old, new = (side["recipe"].get("normalize") for side in (before, after))
        yield from map(str, _differences(old, new, "prepare", "normalize"))
        return
    shown = "name", "outputs", "channels", "sfreq", "n_times", "n_windows", "recipe", "subjects"
    details = [
        str(change)
        for key in shown
        for change in _differences(before[key], after[key], "data", key)
        # Release 0.1.0 named a cohort after its recipe.yaml, which changes no window.
        if (change.path[-1], change.before) != ("name", "recipe")
    ]
    yield from details[:5] or ["the data's samples or labels are different"]
    if "corrections" not in before:  # Release 0.1.0 made the study, and misread such files.
        for correction in after.get("corrections", ()):
            yield f"reading has been corrected since the study began: {correction}"


def _differences(before: Any, after: Any, *path: str) -> Iterator[Change]:
    if isinstance(before, dict) and isinstance(after, dict):
        for key in dict.fromkeys([*before, *after]):
            yield from _differences(before.get(key), after.get(key), *path, key)
    elif before != after:
        yield Change(path, before, after)
