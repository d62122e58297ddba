"""A methods section, written from the record of what ran and from nothing else."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from data.protocols import PROTOCOLS
from sweep.display.text import count, listed
from sweep.record.model import BLEND
from sweep.record.study import Study
from sweep.report import methods_data, methods_search
from sweep.report.methods_search import names, span
from sweep.report.series import setting
from sweep.scores import metrics, pooling, stats
from sweep.scores.entries import Entry
from sweep.scores.rankings import Ranking
from sweep.scores.score_table import one_class
from sweep.settings.training import OMITTED_IF_DEFAULT
from sweep.tasks.catalogue import TASKS

# How a fold's settings read. A setting that is off, or that differs between folds, is not named.
_PHRASES: dict[tuple[str, object], str] = {
    ("normalize", "channel"): "channels z-scored by training statistics",
    ("normalize", "robust"): "channels scaled by their training median and deviation",
    ("level", True): "each window brought to one amplitude",
    ("flip", True): "random flips of sign",
    ("mirror", True): "left-right mirror images in training and at test time",
    ("normalize", "window"): "each window z-scored by itself",
    ("normalize", "none"): "no scaling of the input",
    ("align", True): "Euclidean alignment on each subject's unlabelled windows (adapted)",
    ("adapt_bn", True): "batch-norm statistics re-estimated on the test subject's unlabelled "
    "windows (adapted)",
}
_BALANCE = {"weights": "class weights", "oversample": "oversampling of the training windows"}
_NUMBERS = {
    "lr": "learning rate {}",
    "batch_size": "batch size {}",
    "weight_decay": "weight decay {}",
    "average": "a moving average of the weights over {} epochs",
    "noise": "added noise of {} SD",
    "gain": "random gain of {}",
    "shift": "random shifts of up to {} of the window",
    "channel_dropout": "channel dropout {}",
    "highpass": "a high-pass at {} Hz",
    "lowpass": "a low-pass at {} Hz",
    "clip": "clipping at {}",
    "decorrelate": "whitening with a ridge of {}",
    "prior": "outputs moved {} of the way to the training classes' shares",
}


def paragraphs(study: Study, entries: list[Entry], trials: pd.DataFrame) -> list[str]:
    order = list(dict.fromkeys(fold["model"] for fold in study.planned()))
    ran = sorted((e for e in entries if len(e.done)), key=lambda e: order.index(e["model"]))
    parts = (
        methods_data.describe(study.info["data"]),
        _protocols(study, ran),
        methods_search.describe(study, ran, trials),
        _training([entry for entry in ran if entry["network"] != BLEND]),
        _checks(study, ran),
    )
    return [text for part in (*parts, _software(study, ran)) if (text := " ".join(part))]


def statistics(rankings: list[Ranking]) -> str:
    text = "Each fold was scored once, on all of its test windows. "
    if not all(ranking.pooled for ranking in rankings):
        text += (
            "Scores were averaged within each subject over any seeds, repeats and sessions, and "
            "then over subjects; intervals are 95% Student's t intervals over subjects, and the "
            "effect size is Cohen's dz. "
        )
    if any(ranking.pooled for ranking in rankings):
        text += (
            "Where subjects had one class, the test windows of all folds were pooled and scored "
            "together, for each seed. Intervals are then 95% percentile intervals from "
            f"{pooling.RESAMPLES:,} bootstrap samples of people, stratified by class, and a "
            "subject's difference between two models is their jackknife pseudo-value. Chance was "
            "tested by permuting people's labels (one-sided, at 2.5%), with the null distribution "
            "widened by a fifth for the dependence between folds. "
        )
    return text + (
        "Pairs were compared by a two-sided sign-flip permutation test on the subjects' "
        f"differences (exact up to {stats.EXACT_LIMIT} subjects, else {stats.RESAMPLES:,} random "
        "patterns) and by a paired t-test, with Holm's correction within each table and metric. "
        "Folds that share training data are not independent, so the intervals may be too narrow, "
        "and the p-values too small."
    )


def _protocols(study: Study, entries: list[Entry]) -> Iterator[str]:
    split = study.info["settings"]["split"]
    for name in dict.fromkeys(entry["protocol"] for entry in entries):
        folds = pd.concat([entry.done for entry in entries if entry["protocol"] == name])
        sizes = folds.sort_values("n_val", kind="stable").drop_duplicates("fold", keep="last")
        parts = {"n_train": "training", "n_val": "validation", "n_test": "test"}
        means = [f"{sizes[n].mean():,.0f} {part}" for n, part in parts.items() if sizes[n].any()]
        yield PROTOCOLS[name].description
        yield (
            f"This protocol ({name}) gave {count(len(sizes), 'fold')}, with on average "
            f"{listed(means)} windows."
        )
        if (
            PROTOCOLS[name].cross_subject
            and split.get("stratify")
            and one_class(study.info["data"])
        ):
            yield "Folds, search groups and validation sets were stratified by the subjects' class."
        if PROTOCOLS[name].cross_subject and split.get("train_subjects"):
            yield f"Each fold trained on {split['train_subjects']} of the other subjects."
        if not PROTOCOLS[name].cross_subject and split.get("order", "random") != "random":
            yield "Trials were held out in time order, the latest last."
    seeds = max((entry.done["seed"].nunique() for entry in entries), default=1)
    if seeds > 1:
        yield f"Folds were trained with {seeds} seeds."
    if any(entry["seed"] < 0 for entry in entries):
        yield "An ensemble is the mean of the seeds' outputs."


def _training(entries: list[Entry]) -> Iterator[str]:
    """A sentence for each set of models that were trained alike."""
    tuned = {(e["model"], e["protocol"]) for e in entries if e["variant"] == "tuned"}
    alike: dict[tuple[str, str, str], list[Entry]] = {}
    for entry in entries:
        shown = entry["variant"] == "tuned" or (entry["model"], entry["protocol"]) not in tuned
        if shown and entry["seed"] >= 0:
            alike.setdefault(_training_phrases(entry), []).append(entry)
    several = len({entry["protocol"] for entry in entries}) > 1
    previous: tuple[str | None, str] = None, ""
    for (steps, using, length), same in alike.items():
        text = using
        if steps and using == previous[0]:
            text = f"trained in the same way, with {steps}" + f", {length}" * (
                length != previous[1]
            )
        elif steps:
            text = f"trained by Adam with {steps}, {using}{length}"
        previous = using, length
        where = f" ({listed(list(dict.fromkeys(e['protocol'] for e in same)))})" if several else ""
        verb = "was" if len({entry["model"] for entry in same}) == 1 else "were"
        yield f"{names(same)}{where} {verb} {text}."
    for model in dict.fromkeys(entry["model"] for entry in entries):
        entry = next(entry for entry in entries if entry["model"] == model)
        if entry.overrides:
            fixed = listed([f"{key}={setting(value)}" for key, value in entry.overrides.items()])
            yield f"{model} is {entry['network']} with {fixed}."
        yield from _start(entry)
    if alike:
        yield "Every setting of every fold is in the params column of folds.parquet."


def _start(entry: Entry) -> Iterator[str]:
    settings = entry.study.info["settings"]
    own = settings["train"] | entry.overrides
    # A network's identity ends in the digest of the weights that it took.
    if own.get("init") and "+" in entry.study.info["networks"].get(entry["model"], ""):
        fixed = f", keeping {own['freeze']} fixed" if own.get("freeze") else ""
        yield f"{entry['model']} started from the weights in {Path(own['init']).name}{fixed}."


def _training_phrases(entry: Entry) -> tuple[str, str, str]:
    """Describe the optimiser, the shared settings and the number of epochs."""
    used = pd.DataFrame(map(json.loads, entry.done["params"].unique()))
    same = {str(name): own.iloc[0] for name, own in used.items() if own.nunique(dropna=False) == 1}
    words = [text for (name, value), text in _PHRASES.items() if same.get(name) == value]
    if "f1" in entry.metrics and same.get("balance") in _BALANCE:
        words.append(_BALANCE[same["balance"]])
    # A fold lists a later setting only where it is not off.
    numbers = {name: used[name].fillna(0) for name in _NUMBERS if name in used and used[name].any()}
    spans = {name: _NUMBERS[name].format(span(values)) for name, values in numbers.items()}
    if entry.study.curves(entry.done["key"].iloc[0])["train_loss"].isna().all():
        words += [text for name, text in spans.items() if name in OMITTED_IF_DEFAULT]
        text = "fitted in one step"
        text += " on training and validation windows together" * entry.refitted
        return "", f"{text}, with {listed(words, 20)}" if words else text, ""
    steps = [spans.pop(name) for name in ("lr", "batch_size", "weight_decay") if name in spans]
    words = [*spans.values(), *words]
    words += ["the learning rate halved on a plateau"] if same.get("plateau") else []
    using = f"using {listed(words, 20)}, " if words else ""
    return listed(steps), using, _stopping(entry, used, same)


def _stopping(entry: Entry, used: pd.DataFrame, same: Mapping[str, Any]) -> str:
    cycled = used.reindex(columns=["schedule"])["schedule"] == "one-cycle"
    if cycled.any():
        fixed = entry.done["params"].str.contains('"one-cycle"')
        text = f"on a one-cycle schedule of {span(entry.done[fixed]['epochs'])} epochs"
        text += " that needs no validation"
        return text if cycled.all() else f"{text}, or in other groups with early stopping"
    if not entry.done["n_val"].any():
        return f"for {span(used['epochs'])} epochs, with no validation"
    monitor = same.get("monitor", "auto")
    monitor = TASKS[entry.data["task"]].criterion if monitor == "auto" else monitor
    text = (
        f"for at most {span(used['epochs'])} epochs (patience {span(used['patience'])}), "
        f"keeping the epoch with the best validation {metrics.metric_title(monitor)}"
    )
    if same.get("smoothing", 1) > 1:
        text += f" (averaged over {same['smoothing']} epochs)"
    if entry.refitted:
        text += ", then refitted for that long on training and validation windows together"
    return text


def _checks(study: Study, entries: list[Entry]) -> Iterator[str]:
    if any(study.reliance(entry.done["key"].iloc[0]).exists() for entry in entries):
        yield (
            "Reliance was measured on a class-balanced sample of the test windows, as the change "
            "in score when a scalp region or a band was replaced by that of a random training "
            "window."
        )
    if any(study.controls(entry["protocol"]).exists() for entry in entries):
        yield (
            "As controls, linear models were fitted and tested on the same folds, from the mains "
            "band, from activity below 4 Hz at the eye-side channels, and from activity above "
            "30 Hz at the rim, as far as the data held those."
        )
    if trials := study.info["settings"]["evaluate"].get("calibration"):
        yield (
            f"For calibration, a bias was fitted to the outputs for each tested person's first "
            f"{listed(list(map(str, trials)))} trials of each class, and all were scored on the "
            "same later windows, which shared no trial and no sample with those."
        )


def _software(study: Study, entries: list[Entry]) -> Iterator[str]:
    versions = [f"{name} {version}" for name, version in study.info["versions"].items()]
    yield f"The study ran with {listed(versions, 20)}, and seed {study.info['settings']['seed']}."
    if devices := sorted({name for entry in entries for name in entry.done["device"].dropna()}):
        yield f"Folds ran on {listed([name.upper() for name in devices])}."
