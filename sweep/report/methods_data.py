"""The methods section's paragraph on the data and their preparation."""

from collections.abc import Iterator, Mapping
from typing import Any

from sweep.display.text import count, listed
from sweep.report import sites
from sweep.tasks.catalogue import TASKS


def describe(data: Mapping[str, Any], windows_per_trial: int = 0) -> Iterator[str]:
    """`windows_per_trial` is the most that a trial has, or 0 if that is not known."""
    source = "synthetic signals (simulated, not EEG)" if data["simulated"] else data["name"]
    yield (
        f"The data were {source}: {count(data['n_windows'], 'window')} of "
        f"{data['n_times'] / data['sfreq']:.3g} s from {count(len(data['subjects']), 'subject')}, "
        f"with {count(len(data['channels']), 'channel')} at {data['sfreq']:g} Hz."
    )
    yield from sites.methods(data)
    sizes = {c: sum(own.get(c, 0) for own in data["subjects"].values()) for c in data["outputs"]}
    if "f1" in TASKS[data["task"]].headline:
        yield f"The classes were {listed([f'{c} ({n:,} windows)' for c, n in sizes.items()])}."
        labelled = sum(sizes.values())
    else:
        yield f"The targets were {listed(list(data['outputs']))}, each scaled from 0 to 1."
        labelled = max(sizes.values())
    if 0 < labelled < data["n_windows"]:
        unlabelled = count(data["n_windows"] - labelled, "unlabelled window")
        yield f"The models were neither trained nor scored on the {unlabelled}."
    recipe = data.get("recipe") or {}
    if "datasets" not in recipe:
        yield from _preparation(recipe, windows_per_trial)
    for name, own in recipe.get("datasets", {}).items():
        for text in _preparation(own["recipe"], 0):
            yield f"In {name}, {text[0].lower()}{text[1:]}"


def _preparation(recipe: Mapping[str, Any], windows_per_trial: int) -> Iterator[str]:
    if steps := list(_preprocessing(recipe)):
        yield f"Recordings were {listed(steps)}."
    yield from _windows(recipe.get("windows", {}), windows_per_trial)
    if faults := list(_rejected(recipe.get("reject", {}))):
        yield f"Windows were rejected for {' or '.join(faults)}."


def _preprocessing(recipe: Mapping[str, Any]) -> Iterator[str]:
    crop = recipe.get("crop", {})
    if cuts := [f"{crop[end]:g} s at the {end}" for end in ("start", "end") if crop.get(end)]:
        yield f"cropped by {listed(cuts)}"
    if crop.get("duration"):
        yield f"limited to {crop['duration']:g} s"
    if reference := recipe.get("reference"):
        yield f"re-referenced ({', '.join(reference)})"
    if notch := recipe.get("notch"):
        yield f"notch-filtered at {listed([f'{hertz:g}' for hertz in notch])} Hz"
    edges = zip(("high", "low"), recipe.get("bandpass") or (None, None), strict=True)
    if passes := [f"{kind}-pass {hertz:g} Hz" for kind, hertz in edges if hertz]:
        yield f"filtered ({', '.join(passes)}; 4th-order Butterworth, forwards and backwards)"
    if recipe.get("resample"):
        yield f"resampled to {recipe['resample']:g} Hz"


def _windows(windows: Mapping[str, Any], most: int) -> Iterator[str]:
    length, offset, span = windows.get("length"), windows.get("offset") or 0, windows.get("span")
    step, events = windows.get("step") or length, windows.get("events")
    origin = "its start"
    if events:
        origin = "its event" if "*" in events else f"its event ({listed(events)})"
    start = f"{abs(offset):g} s {'before' if offset < 0 else 'after'} " * bool(offset)
    if not events and offset:  # An epoch that has a baseline counts from its time 0.
        origin = "its onset"
    if length and (most > 1 or (not most and events and span not in (None, length))):
        several = f"up to {most:,} windows" if most else "windows"
        end = f"for {span:g} s" if isinstance(span, int | float) else "to its end"
        where = f"from {start}{origin} {end}"
        yield f"Each trial was tiled with {several}, one every {step:g} s, {where}."
    elif events:
        yield f"Each trial's {'first ' * (not most)}window began {start or 'at '}{origin}."
    elif step and span == length:
        yield f"One window was taken from each trial or recording, {start or 'at '}{origin}."
    elif step:
        yield f"A window began every {step:g} s" + f", from {offset:g} s on" * (offset > 0) + "."


def _rejected(reject: Mapping[str, Any]) -> Iterator[str]:
    if reject.get("flat"):
        yield f"a flat channel (under {reject['flat']:g} µV peak to peak)"
    if reject.get("peak"):
        yield f"a large amplitude (over {reject['peak']:g} µV peak to peak)"
    if reject.get("gaps"):
        yield "missing samples"
