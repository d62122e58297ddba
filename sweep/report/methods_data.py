"""The methods section's paragraph on the data and their preparation."""

from collections.abc import Iterator, Mapping
from typing import Any

from sweep.display.text import count, listed
from sweep.tasks.catalogue import TASKS


def describe(data: Mapping[str, Any]) -> Iterator[str]:
    source = "synthetic signals (simulated, not EEG)" if data["simulated"] else data["name"]
    yield (
        f"The data were {source}: {count(data['n_windows'], 'window')} of "
        f"{data['n_times'] / data['sfreq']:.3g} s from {count(len(data['subjects']), 'subject')}, "
        f"with {count(len(data['channels']), 'channel')} at {data['sfreq']:g} Hz."
    )
    if "f1" in TASKS[data["task"]].headline:
        sizes = {
            c: sum(own.get(c, 0) for own in data["subjects"].values()) for c in data["outputs"]
        }
        yield f"The classes were {listed([f'{c} ({n:,} windows)' for c, n in sizes.items()])}."
        yield "F1 is the macro average over classes, and AUC the macro one-against-rest area."
    else:
        yield f"The targets were {listed(list(data['outputs']))}, each scaled from 0 to 1."
        yield "SAGR is the share of predictions on the same side of 0.5 as the truth."
    recipe = data.get("recipe") or {}
    if steps := list(_preprocessing(recipe)):
        yield f"Recordings were {listed(steps)}."
    yield from _windows(recipe.get("windows", {}))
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
        yield f"filtered ({', '.join(passes)}; zero-phase Butterworth)"
    if recipe.get("resample"):
        yield f"resampled to {recipe['resample']:g} Hz"


def _windows(windows: Mapping[str, Any]) -> Iterator[str]:
    step = windows.get("step") or windows.get("length")
    if events := windows.get("events"):
        then = f", and then every {step:g} s" if windows.get("span") else ""
        offset = windows.get("offset", 0)
        yield f"Windows began {offset:g} s from an event ({listed(events)}){then}."
    elif step:
        yield f"A window began every {step:g} s."


def _rejected(reject: Mapping[str, Any]) -> Iterator[str]:
    if reject.get("flat"):
        yield f"a flat signal (threshold {reject['flat']:g} µV)"
    if reject.get("peak"):
        yield f"a large amplitude (threshold {reject['peak']:g} µV)"
    if reject.get("gaps"):
        yield "missing samples"
