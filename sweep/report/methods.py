"""The Methods of one study, written from the record of what ran and from nothing else."""

from collections.abc import Iterator

import pandas as pd

from data.protocols import PROTOCOLS
from sweep.display.text import count, listed
from sweep.record.model import BLEND
from sweep.record.study import Study
from sweep.report import learning, methods_data, methods_models, methods_search, methods_training
from sweep.report.methods_search import names
from sweep.scores.controls import ARTEFACTS
from sweep.scores.entries import Entry
from sweep.scores.rankings import Ranking
from sweep.scores.score_table import one_class

# The usual names of the protocols whose own name is short for one.
_PROTOCOL_NAMES = {
    "loso": "Leave-one-subject-out cross-validation",
    "subject-kfold": "Subject-wise k-fold cross-validation",
    "leave-one-site-out": "Leave-one-site-out cross-validation",
    "leave-one-session-out": "Leave-one-session-out cross-validation",
}


def paragraphs(study: Study, rankings: list[Ranking], trials: pd.DataFrame) -> list[str]:
    """Describe `study`. The text cites as `[@key]`, which `citations.Bibliography` resolves."""
    order = list(dict.fromkeys(fold["model"] for fold in study.planned()))
    own = (e for r in rankings for e in (*r.entries, *r.defaults) if e.study is study)
    ran = sorted((e for e in own if len(e.done)), key=lambda e: order.index(e["model"]))
    points = (e for r in rankings for e in r.learning if e.study is study and len(e.done))
    early = any(methods_training.stops_early(entry).any() for entry in points)
    parts = (
        methods_data.describe(
            study.info["data"], max((e.windows_per_trial for e in ran), default=0)
        ),
        _protocols(study, ran, searched=len(trials) > 0),
        methods_models.describe(study, ran),
        methods_training.describe([entry for entry in ran if entry["network"] != BLEND]),
        methods_search.describe(study, ran, trials),
        [*_analyses(study, rankings, ran), *learning.methods(study, stops_early=early)],
        _software(study, ran),
    )
    return [text for part in parts if (text := " ".join(part))]


def protocol_sentence(protocol: str, entries: list[Entry]) -> str:
    """Describe a protocol, without its validation set if none of `entries` used that."""
    text = PROTOCOLS[protocol].description
    if any(methods_training.stops_early(entry).any() for entry in entries):
        return text
    return text.replace(" and validated", "").replace(", validation", "")


def _protocols(study: Study, entries: list[Entry], *, searched: bool) -> Iterator[str]:
    split = study.info["settings"]["split"]
    for name in dict.fromkeys(entry["protocol"] for entry in entries):
        protocol, own = PROTOCOLS[name], [entry for entry in entries if entry["protocol"] == name]
        validated = [entry for entry in own if methods_training.stops_early(entry).any()]
        yield protocol_sentence(name, own)
        yield from _sizes(name, own, validated)
        if protocol.cross_subject and split.get("stratify") and one_class(study.info["data"]):
            parts = ["folds"] * (name == "subject-kfold") + ["search groups"] * searched
            if parts := parts + ["validation sets"] * bool(validated):
                yield f"The {listed(parts)} were stratified by the subjects' class."
        if protocol.cross_subject and split.get("train_subjects"):
            yield f"Each fold trained on {split['train_subjects']} of the other subjects."
        if protocol.test and split.get("order", "random") != "random":
            yield "Trials were split in time order, and the latest were tested."
    if seeded := [entry for entry in entries if entry.done["seed"].nunique() > 1]:
        seeds = max(entry.done["seed"].nunique() for entry in seeded)
        yield f"Each fold of {names(seeded)} was trained with {seeds} seeds."
    if any(entry["seed"] < 0 for entry in entries):
        yield "An entry named ensemble is the mean of the seeds' outputs."


def _sizes(protocol: str, entries: list[Entry], validated: list[Entry]) -> Iterator[str]:
    """Give the folds' sizes. Windows that chose nothing and were trained on count as training."""
    folds = pd.concat([entry.done for entry in entries], ignore_index=True)
    refitted = folds.reindex(columns=["refitted"])["refitted"].isin([True])
    folds["n_train"] += folds["n_val"] * refitted
    sizes = folds.groupby("fold")[["n_train", "n_test"]].max()
    yield (
        f"{_PROTOCOL_NAMES.get(protocol, 'This protocol')} ({protocol}) gave "
        f"{count(len(sizes), 'fold')}, with on average {sizes['n_train'].mean():,.0f} training "
        f"and {sizes['n_test'].mean():,.0f} test windows."
    )
    if validated:
        held = pd.concat([e.done["n_val"][methods_training.stops_early(e)] for e in validated])
        among = "of the training windows" if all(e.refitted for e in validated) else "windows"
        yield (
            f"For the early stopping of {names(validated)}, on average {held.mean():,.0f} {among} "
            "were held out for validation."
        )


def _analyses(study: Study, rankings: list[Ranking], entries: list[Entry]) -> Iterator[str]:
    if any(entry in ranking.losses for ranking in rankings for entry in entries):
        yield (
            "Reliance on scalp regions and frequency bands was measured as permutation importance: "
            "the change in score when one was replaced by that of a random training window, on an "
            "evenly spaced sample of each subject's test windows."
        )
    own = [ranking for ranking in rankings if ranking.entries[0].study is study]
    if read := [
        a.reads for n, a in ARTEFACTS.items() if any(n in r.controls.score_tables for r in own)
    ]:
        yield (
            "As controls for artefacts, linear models were fitted and tested on the same folds, "
            f"{'each ' * (len(read) > 1)}reading only {', or only '.join(read)}."
        )
    forms = [form for ranking in rankings for form in ranking.calibrated if form.study is study]
    if trials := sorted({int(form["calibration"]) for form in forms} - {0}):
        each = " of each class" * (study.info["data"]["task"] == "classification")
        yield (
            "For calibration, a bias of the outputs was fitted to each tested person's first "
            f"{' or '.join(map(str, trials))} trials{each}. All were scored on the same remaining "
            "windows, which shared no trial and no sample with those."
        )


def _software(study: Study, entries: list[Entry]) -> Iterator[str]:
    versions = [f"{name} {version}" for name, version in study.info["versions"].items()]
    yield f"The study began with {listed(versions, 20)}, and seed {study.info['settings']['seed']}."
    if devices := sorted({name for entry in entries for name in entry.done["device"].dropna()}):
        yield f"Folds ran on {listed([name.upper() for name in devices])}."
