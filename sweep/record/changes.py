"""Finds what keeps a command from continuing a study: changes that would mix unlike results."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from sweep.record.study import Study


def conflicts(study: Study, info: Mapping[str, Any]) -> list[str]:
    """How `info` differs from the study's own, in ways that its results so far depend on."""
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
    watched = ["seed", "split", "train"]
    watched += ["search"] if searched else []
    watched += ["evaluate.epochs"] if evaluated else []
    for label in sorted((searched | evaluated) & after["networks"].keys()):
        if before["networks"][label] != after["networks"][label]:
            found.append(f"the network of {label} is other code or other weights than before")
        old, new = (_entry(side, label, label in searched) for side in (before, after))
        found += _differences(old, new, f"models.{label}")
    for path in watched:
        old, new = before["settings"], after["settings"]
        for part in path.split("."):
            old, new = old[part], new[part]
        found += _differences(old, new, path)
    # Weights to start from are known by their digest, wherever they lie.
    return [c for c in found if not re.match(r"(search\.trials|(train|.+\.settings)\.init) was", c)]


def _entry(info: Mapping[str, Any], label: str, searched: bool) -> dict[str, Any]:
    entry = info["settings"]["models"][label]
    return {"settings": entry["settings"], "space": entry["space"] if searched else None}


def _data_changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[str]:
    shown = "name", "outputs", "channels", "sfreq", "n_times", "n_windows", "recipe", "subjects"
    details = [c for key in shown for c in _differences(before[key], after[key], f"data.{key}")]
    # Release 0.1.0 named a cohort after its recipe.yaml, which changes no window.
    details = [change for change in details if ".name was recipe and" not in change]
    if before["fingerprint"] != after["fingerprint"]:
        yield from details[:5] or ["the data's samples or labels are different"]
        if "corrections" not in before:  # Release 0.1.0 made the study, and misread such files.
            for correction in after.get("corrections", ()):
                yield f"reading has been corrected since the study began: {correction}"
    else:
        old, new = (side["recipe"].get("normalize") for side in (before, after))
        yield from _differences(old, new, "prepare.normalize")


def _differences(before: Any, after: Any, path: str) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for key in dict.fromkeys([*before, *after]):
            yield from _differences(before.get(key), after.get(key), f"{path}.{key}")
    elif before != after:
        old, new = ("unset" if value is None else f"{value!s:.80}" for value in (before, after))
        yield f"{path} was {old} and is now {new}"
