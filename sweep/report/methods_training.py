"""The Methods' paragraph on how the models were trained, from the settings of their folds."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sweep.display.text import listed
from sweep.report.methods_search import names, span
from sweep.scalp.electrodes import opposite_channels
from sweep.scores import metrics
from sweep.scores.entries import Entry

# A setting is named if it has one of these values. The first table applies to every model, and
# the second only to those that train in epochs.
_CHOICES: dict[tuple[str, object], str] = {
    ("centred", True): "each channel's mean removed from its window",
    ("normalize", "channel"): "channels z-scored by training statistics",
    ("normalize", "robust"): "channels scaled by their training median and absolute deviation",
    ("normalize", "window"): "each channel z-scored within its window",
    ("level", True): "each window scaled to one amplitude",
    ("mirror", True): "left-right mirror images in training and at test time",
    ("align", True): "Euclidean alignment [@he2020] on each subject's unlabelled windows",
    ("adapt_features", True): "features z-scored on each subject's unlabelled windows",
}
_ITERATIVE_CHOICES: dict[tuple[str, object], str] = {
    ("flip", True): "random sign flips",
    ("adapt_bn", True): "batch normalisation statistics re-estimated on the test subject's "
    "unlabelled windows",
}
# A setting is named with its value, or with its range over the folds, unless it is 0 in all.
_NUMBERS = {
    "crop_start": "the first {} s of each window left out",
    "crop_stop": "each window cut off at {} s",
    "highpass": "a high-pass at {} Hz",
    "lowpass": "a low-pass at {} Hz",
    "clip": "the scaled signal clipped at {}",
    "decorrelate": "spatial whitening with a ridge of {}",
    "prior": "outputs moved {} of the way to the training class frequencies",
}
_ITERATIVE_NUMBERS = {
    "average": "a moving average of the weights over {} epochs",
    "noise": "added noise of {} SD",
    "gain": "random channel gains (log SD {})",
    "shift": "random shifts of up to {} of the window",
    "channel_dropout": "channel dropout {}",
    "label_smoothing": "label smoothing {}",
    "mixup": "mixup [@zhang2018] with alpha {}",
}
_OPTIMISER = {
    "lr": "learning rate {}",
    "batch_size": "batch size {}",
    "weight_decay": "weight decay {}",
}
_HOOKS = {"training_step": "its own loss", "augment": "its own augmentation"}


def describe(entries: list[Entry]) -> Iterator[str]:
    """Give one sentence to each set of models that were trained alike."""
    tuned = {(e["model"], e["protocol"]) for e in entries if e["variant"] == "tuned"}
    alike: dict[tuple[str, str, str], list[Entry]] = {}
    for entry in entries:
        shown = entry["variant"] == "tuned" or (entry["model"], entry["protocol"]) not in tuned
        if shown and entry["seed"] >= 0:
            alike.setdefault(_phrases(entry), []).append(entry)
    several = len({entry["protocol"] for entry in entries}) > 1
    previous = ("", "")
    for (how, steps, rest), same in alike.items():
        if steps and (how, rest) == previous:
            text = f"trained in the same way, with {steps}"
        else:
            text = how + f" with {steps}" * bool(steps) + rest
        previous = how, rest
        where = f" ({listed(list(dict.fromkeys(e['protocol'] for e in same)))})" if several else ""
        verb = "was" if len({entry["model"] for entry in same}) == 1 else "were"
        yield f"{names(same)}{where} {verb} {text}."
    for entry in (e for same in alike.values() for e in same if "n_fitted" in e.done):
        if len(sizes := entry.done["n_fitted"].dropna()):
            yield (
                f"To bound its memory, {entry['model']} was fitted on {span(sizes)} evenly spaced "
                "training windows, with the commonest classes thinned first."
            )
    for entry in {entry["model"]: entry for entry in entries}.values():
        yield from _initial_weights(entry)
    if alike:
        yield (
            "Ranges are over folds, and the params column of folds.parquet lists all "
            "hyperparameters of every fold."
        )


def stops_early(entry: Entry) -> "pd.Series[bool]":
    """For each finished fold, whether validation windows chose its epoch."""
    return (entry.done["n_val"] > 0) & ~_one_cycle(entry) & entry.iterative


def _one_cycle(entry: Entry) -> "pd.Series[bool]":
    return entry.done["params"].str.contains('"one-cycle"', regex=False)


def _has_own_optimiser(entry: Entry) -> bool:
    return "configure_optimizers" in entry.fact("hooks").split()


def _settings(folds: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(map(json.loads, folds["params"].unique()))


def _phrases(entry: Entry) -> tuple[str, str, str]:
    """Describe the optimiser, its settings, and all else that the entry's folds used."""
    used = _settings(entry.done)
    words = list(_inputs(entry, used))
    # A high-pass below a window's lowest frequency removes only the window's mean.
    if "highpass" in used and used["highpass"].max() <= entry.data["sfreq"] / entry.data["n_times"]:
        used["centred"] = used.pop("highpass") > 0
    words += _named(used, _CHOICES, _NUMBERS, entry)
    words += _balance(entry, used)
    if not entry.iterative:
        how = "by its own fit method" if entry.fact("kind") == "estimator" else "in one step"
        return f"fitted {how}", "", f", using {listed(words, 30)}" * bool(words)
    hooks = entry.fact("hooks").split()
    words += _named(used, _ITERATIVE_CHOICES, _ITERATIVE_NUMBERS, entry)
    loss = "cross-entropy" if "f1" in entry.metrics else "squared error"
    words = [text for hook, text in _HOOKS.items() if hook in hooks] + words
    how = "trained by Adam [@kingma2015]"
    if _has_own_optimiser(entry):
        how, used = "trained by its own optimiser", used.drop(columns=["lr", "weight_decay"])
    how += f" on the {loss}" * ("training_step" not in hooks)
    using = f", using {listed(words, 30)}" * bool(words)
    return how, listed(_named(used, {}, _OPTIMISER, entry)), f"{using}, {_duration(entry)}"


def _named(
    used: pd.DataFrame,
    choices: Mapping[tuple[str, object], str],
    numbers: Mapping[str, str],
    entry: Entry,
) -> list[str]:
    """The phrases for the settings that are on. A fold omits a setting that has its default."""
    paired = (order := opposite_channels(entry.data["channels"])) != sorted(order)
    idle = {"mirror": not paired, "adapt_features": entry.iterative}
    recorded = entry.done["no_effect"].fillna("") if "no_effect" in entry.done else [""]
    idle |= dict.fromkeys(set.intersection(*(set(names.split()) for names in recorded)), True)
    idle["prior"] = "f1" not in entry.metrics
    used = used.drop(columns=[name for name, is_idle in idle.items() if is_idle], errors="ignore")
    found = [
        text + _in_some(used[name] == value)
        for (name, value), text in choices.items()
        if name in used and (used[name] == value).any()
    ]
    for name, text in numbers.items():
        # A user's model may have an argument of the same name, and of any type.
        values = pd.to_numeric(used.reindex(columns=[name])[name], errors="coerce").fillna(0)
        if values.any():
            found.append(text.format(span(values[values != 0])) + _in_some(values != 0))
    return found


def _in_some(applies: "pd.Series[bool]") -> str:
    return "" if applies.all() else " (in some folds)"


def _inputs(entry: Entry, used: pd.DataFrame) -> Iterator[str]:
    chosen = [own for own in used.get("channels", ()) if own and isinstance(own, str)]
    if lists := list(dict.fromkeys(chosen)):
        which = " or ".join(own.replace(" ", "").replace(",", ", ") for own in lists)
        yield f"only the channels {which}" + " (in some folds)" * (len(chosen) < len(used))


def _balance(entry: Entry, used: pd.DataFrame) -> list[str]:
    if "f1" not in entry.metrics or "balance" not in used:
        return []
    if not entry.iterative:  # It is given weights even where a network would oversample.
        weighted = used["balance"] != "none"
        text = "equally weighted classes" + " where it takes weights" * (
            entry.fact("kind") == "estimator"
        )
        return [text + _in_some(weighted)] * bool(weighted.any())
    choices: dict[tuple[str, object], str] = {
        ("balance", "weights"): "class weights",
        ("balance", "oversample"): "oversampling of the rarer classes",
    }
    return _named(used, choices, {}, entry)


def _duration(entry: Entry) -> str:
    """Say for how long the folds trained. Groups with different settings may differ in that."""
    done, early, ways = entry.done, stops_early(entry), []
    # A network's own optimiser may bring a scheduler, which replaces the study's schedule.
    cycled = _one_cycle(entry) & (not _has_own_optimiser(entry))
    if cycled.any():
        ways.append(
            f"for {span(done['epochs'][cycled])} epochs on a one-cycle schedule [@smith2018] that "
            "peaks at the learning rate"
        )
    if (plain := ~cycled & ~early).any():
        ways.append(f"for {span(done['epochs'][plain])} epochs")
    if early.any():
        ways.append(_early_stopping(entry, done[early]))
    return ", or in other folds ".join(ways)


def _early_stopping(entry: Entry, folds: pd.DataFrame) -> str:
    used = _settings(folds)
    monitors = used["monitor"].replace("auto", entry.task.criterion).unique()
    text = f"for at most {span(used['epochs'])} epochs"
    if "min_steps" in used and used["min_steps"].any():
        text += f" (or {span(used['min_steps'].dropna())} steps, if that was longer)"
    text += (
        f" with early stopping (patience {span(used['patience'])}) on the validation "
        + " or ".join(map(metrics.metric_title, monitors))
    )
    if (used["smoothing"] > 1).any():
        text += f", averaged over {span(used['smoothing'])} epochs"
    if used["plateau"].any() and not _has_own_optimiser(entry):
        text += ", halving the learning rate on a plateau" + _in_some(used["plateau"])
    if entry.refitted:
        text += ", and then retrained for the chosen epochs on training and validation windows"
    return text


def _initial_weights(entry: Entry) -> Iterator[str]:
    own: dict[str, Any] = entry.study.info["settings"]["train"] | entry.overrides
    # A network's identity ends in the digest of the weights that it took.
    if own.get("init") and "+" in entry.study.info["networks"].get(entry["model"], ""):
        fixed = f", keeping {own['freeze']} fixed" if own.get("freeze") else ""
        yield f"{entry['model']} started from the weights in {Path(own['init']).name}{fixed}."
