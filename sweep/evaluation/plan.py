"""Lists the folds of an evaluation. A fold's key is a digest of all that decides its result."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.design.study import Design
from sweep.display.terminal import say
from sweep.record.best import Best
from sweep.record.storage import digest, write_document
from sweep.record.study import IDENTITY, Study
from sweep.settings.training import ADAPTING
from sweep.training.job import Job

ENSEMBLE = "+ensemble"


@dataclass(frozen=True)
class Fold:
    # Its description in the fold table.
    row: dict[str, Any]
    job: Job
    # For an ensemble, which trains nothing: the keys of the folds that it averages.
    members: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return str(self.row["key"])

    def __str__(self) -> str:
        return f"Fold {self.row['fold']} of {self.row['model']} ({self.row['protocol']})"


def plan_folds(design: Design, best: Best | None, earlier: list[dict[str, Any]]) -> list[Fold]:
    """Tuned folds where `best` has settings; default ones otherwise, on request, or as before."""
    had_defaults = {(r["model"], r["protocol"]) for r in earlier if r["variant"] == "default"}
    wants_defaults = design.settings.evaluate.defaults or design.settings.search.trials == 0
    folds: list[Fold] = []
    for label in design.candidates:
        for protocol in design.plans:
            tuned = best.groups(design, label, protocol) if best else {}
            if tuned:
                folds += _folds(design, label, protocol, tuned, best)
            if not tuned or wants_defaults or (label, protocol) in had_defaults:
                folds += _folds(design, label, protocol, {}, None)
    return folds


def _folds(
    design: Design, label: str, protocol: str, tuned: dict[int, Any], best: Best | None
) -> Iterator[Fold]:
    settings, cohort = design.settings, design.cohort
    n_seeds = 1 if design.candidates[label].network.closed_form else settings.evaluate.seeds
    for split in design.plans[protocol].folds:
        subjects = np.unique(cohort.meta.subject[split.test])
        optimistic = best is not None and best.saw(design, (label, protocol, split.group), split)
        seeds = []
        for seed in range(settings.seed, settings.seed + n_seeds):
            job = design.final_job(label, protocol, split, tuned.get(split.group, {}), seed)
            work = cohort.fingerprint, job.network.identity, job.params, seed
            row = {
                "model": label,
                "protocol": protocol,
                "variant": "tuned" if tuned else "default",
                "adaptation": "adapted" if any(job.params[n] for n in ADAPTING) else "strict",
                "fold": split.name,
                "seed": seed,
                "network": job.network.name,
                "group": split.group,
                "subject": str(subjects[0]) if len(subjects) == 1 else None,
                "optimistic": optimistic,
                "simulated": cohort.simulated,
                "key": digest(*work, split.train, split.val, split.test),
                "params": json.dumps(job.params),
            }
            seeds.append(Fold(row, job))
        yield from seeds
        if settings.evaluate.ensemble and n_seeds > 1:
            keys = tuple(fold.key for fold in seeds)
            row = seeds[0].row | {"model": label + ENSEMBLE, "seed": -1, "key": digest(keys)}
            yield Fold(row, seeds[0].job, keys)


def record_plan(study: Study, folds: list[Fold]) -> None:
    """Replace the earlier plan's rows for these models and protocols, and keep its others."""
    renewed = {(fold.row["model"], fold.row["protocol"]) for fold in folds}
    keys = {tuple(fold.row[name] for name in IDENTITY): fold.key for fold in folds}
    kept = []
    superseded: dict[str, list[dict[str, Any]]] = {}
    for row in study.planned():
        if (row["model"].removesuffix(ENSEMBLE), row["protocol"]) not in renewed:
            kept.append(row)
        elif study.is_done(row["key"]) and keys.get(tuple(row[n] for n in IDENTITY)) != row["key"]:
            superseded.setdefault(row["model"], []).append(row)
    for model, rows in superseded.items():
        say(
            f"{len(rows)} finished folds of {model} leave the tables, as "
            f"{_difference(rows[0], folds)}. They stay on disk, and return if that is undone."
        )
    write_document(study.path / "plan.json", {"folds": kept + [fold.row for fold in folds]})


def _difference(row: dict[str, Any], folds: list[Fold]) -> str:
    for fold in folds:
        if all(fold.row[name] == row[name] for name in IDENTITY if name != "adaptation"):
            before = json.loads(row["params"])
            changed = [name for name, value in fold.job.params.items() if before.get(name) != value]
            return f"its {', '.join(changed) or 'members'} changed"
    return "they are no longer asked for"
