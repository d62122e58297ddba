"""Recordings saved as arrays: trials, or one continuous signal."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data.errors import InputError
from data.names import key, listed, tidy
from data.read.containers import read_variables, variable
from data.read.events import from_markers
from data.read.recording import Event, Hints, Piece, Recording, Signal, numbered

_RATES = ("sfreq", "fs", "srate", "sampling_rate", "samplingrate", "fsample")
_NAMES = ("channels", "ch_names", "channel_names", "chanlocs.labels")
_SIGNALS = ("x", "data", "eeg", "signal")


def read(path: Path, hints: Hints) -> Recording:
    return from_variables(read_variables(path), hints, str(path))


def from_variables(variables: dict[str, Any], hints: Hints, source: str) -> Recording:
    """The recording in a set of named arrays."""
    notes: list[str] = []
    stated = _own(variables, _NAMES)
    names = hints.names or ([] if stated is None else [tidy(n) for n in np.ravel(stated).tolist()])
    signal = _signal(variables, hints, source)
    if not hints.strict and len(names) not in signal.shape:
        names = []
    x = signal.transpose(_axes(signal.shape, len(names), hints, source, notes))
    epoched = x.ndim == 3
    x = x if epoched else x[np.newaxis]
    sfreq = _rate(variables, hints, source, notes)
    fields = _fields(variables, hints, source, len(x))
    events = [] if epoched else _events(variables, hints, source, x.shape[2], sfreq)
    pieces = [
        Piece(x.shape[2], partial(_load, x, i, hints), i * x.shape[2] / sfreq, events, fields[i])
        for i in range(len(x))
    ]
    names = names or _assumed_names(x.shape[1], hints, notes)
    return Recording(names, sfreq, pieces, epoched, variables=variables, notes=notes)


def _load(x: NDArray[Any], trial: int, hints: Hints, picks: list[int]) -> Signal:
    return hints.microvolts(x[trial][picks])


def _own(variables: dict[str, Any], names: tuple[str, ...]) -> Any:
    """The variable, or struct field, with one of these customary names."""
    endings = tuple(f".{name}" for name in names)
    return next((v for name, v in variables.items() if f".{key(name)}".endswith(endings)), None)


def _signal(variables: dict[str, Any], hints: Hints, source: str) -> NDArray[Any]:
    if (name := hints.stated("signal", variables)) and list(variables) != ["x"]:
        found = variable(variables, name, source, "read.signal")
    else:
        arrays = {n: v for n, v in variables.items() if getattr(v, "ndim", 0) > 1} or variables
        found = next(iter(arrays.values())) if len(arrays) == 1 else _own(arrays, _SIGNALS)
        if found is None:
            raise InputError(
                f"{source}: which array is the signal? Set read.signal to one of: "
                f"{listed(list(arrays), 20)}."
            )
    signal = np.asarray(found)
    if signal.dtype.kind not in "fiu" or signal.ndim not in (2, 3) or not signal.size:
        raise InputError(
            f"{source} holds {signal.dtype} of shape {signal.shape}. A signal is real numbers, as "
            "(trials, samples, channels) or (samples, channels)."
        )
    return signal


def _axes(
    shape: tuple[int, ...], count: int, hints: Hints, source: str, notes: list[str]
) -> list[int]:
    """The axes of trials (if any), channels and samples. `count` channels are named."""
    last = len(shape) - 1
    fitting = [axis for axis in (last, last - 1) if shape[axis] == (count or len(hints.wanted))]
    stated = [axis for axis in hints.read.axes if len(shape) == 3 or axis != "trials"]
    stated = ["trials", *stated] if len(stated) == 2 < len(shape) else stated
    if stated:
        order = [stated.index(a) for a in ("trials", "channels", "samples") if a in stated]
        if shape[order[-2]] == count or order[-2] in fitting or not (count or fitting):
            return order
    if count and count not in shape:
        raise InputError(
            f"{source} has shape {shape}, but {count} channels are named. Correct read.names."
        )
    if count and not fitting:
        return [2, 0, 1]  # MATLAB's habit: channels, samples, trials.
    if len(fitting) == 2 and not stated and len(shape) == 2:
        raise InputError(f"{source} has shape {shape}: which axis is which? Set read.axes.")
    channels = fitting[0] if fitting else _shorter_axis(shape, source, notes)
    return [*range(last - 1), channels, 2 * last - 1 - channels]


def _shorter_axis(shape: tuple[int, ...], source: str, notes: list[str]) -> int:
    """The channels' axis by size alone: the last, unless that would be absurd."""
    last = len(shape) - 1
    if shape[last] <= shape[last - 1]:
        return last
    if shape[last] <= 300 and shape[last - 1] > 32:
        raise InputError(
            f"{source} has shape {shape}: are there {shape[last]} channels or {shape[last - 1]}? "
            "Say so with --set prepare.read.axes=[trials,samples,channels] or "
            "[trials,channels,samples]."
        )
    if last == 2:
        notes.append("Arrays were read as (trials, channels, samples). If not, set read.axes")
    return last - 1


def _assumed_names(count: int, hints: Hints, notes: list[str]) -> list[str]:
    if len(hints.wanted) != count or set(hints.wanted) <= set(numbered(count)):
        return numbered(count)
    notes.append(f"Arrays without channel names were taken to hold {listed(hints.wanted)} in order")
    return hints.wanted


def _rate(variables: dict[str, Any], hints: Hints, source: str, notes: list[str]) -> float:
    own = _own(variables, _RATES)
    if own is not None and np.size(own) == 1 and 0 < (rate := float(np.ravel(own)[0])) < np.inf:
        return rate
    if hints.read.sfreq is None:
        return hints.unstated_rate(f"{source} does not say its sampling rate", notes)
    return hints.read.sfreq


def _fields(variables: dict[str, Any], hints: Hints, source: str, n: int) -> list[dict[str, str]]:
    """Each trial's subject and session, where variables hold them."""
    fields: list[dict[str, str]] = [{} for _ in range(n)]
    for field in ("subject", "session"):
        if name := hints.stated(field, variables):
            values = np.ravel(variable(variables, name, source, f"read.{field}")).tolist()
            if len(values) not in (1, n):
                raise InputError(
                    f"{source} has {n} trials, but {len(values)} values of '{name}'. "
                    "Give one for each trial."
                )
            for index, entry in enumerate(fields):
                entry[field] = tidy(values[index % len(values)])
    return fields


def _events(
    variables: dict[str, Any], hints: Hints, source: str, n_times: int, sfreq: float
) -> list[Event]:
    if not (name := hints.stated("marker", variables)):
        return []
    markers = np.ravel(variable(variables, name, source, "read.marker"))
    if len(markers) != n_times:
        raise InputError(
            f"{source} has {n_times} samples, but {len(markers)} values of "
            f"'{name}'. read.marker must name one value a sample."
        )
    return from_markers(markers, sfreq)
