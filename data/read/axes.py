"""Which axis of an array is which."""

from typing import Any

from numpy.typing import NDArray

from data.errors import InputError
from data.read.recording import Hints


def one_channel(x: NDArray[Any], count: int, n_labels: int, hints: Hints) -> NDArray[Any] | None:
    """The array as (trials, samples), if it has no axis of channels. `count` channels are named."""
    stated = hints.read.axes
    if x.ndim == 1:
        return x.reshape(1, -1)
    if x.ndim > 2 or (stated and "channels" in stated and count != 1) or 1 in x.shape:
        return None
    if "trials" in stated:
        return x if stated.index("trials") < stated.index("samples") else x.T
    if count == 1:
        return x.T if n_labels == x.shape[1] != x.shape[0] else x
    labelled = 8 <= n_labels == x.shape[0] and x.shape[1] > min(x.shape[0], 300)
    return x if labelled and not (count or hints.wanted[1:] or hints.read.onsets) else None


def trials_last(
    shape: tuple[int, ...], count: int, n_labels: int, hints: Hints
) -> list[int] | None:
    """The axes' order if the number of labels or channels shows that trials come last."""
    if len(shape) != 3 or hints.read.axes:
        return None
    known = count or len(hints.wanted)
    if n_labels == shape[2] != shape[0]:
        channels = shape.index(known) if known in shape[:2] else int(shape[1] < shape[0])
        return [2, channels, 1 - channels]
    unnamed = not count and n_labels != shape[0] and shape[0] == known not in shape[1:]
    return [2, 0, 1] if unnamed and shape[1] > shape[0] else None


def axes(
    shape: tuple[int, ...], count: int, hints: Hints, source: str, notes: list[str], in_doubt: bool
) -> list[int]:
    """The axes of trials (if any), channels and samples. `count` channels are named.

    `in_doubt` says that the trials may well come last.
    """
    last = len(shape) - 1
    fitting = [axis for axis in (last, last - 1) if shape[axis] == (count or len(hints.wanted))]
    stated = [axis for axis in hints.read.axes if len(shape) == 3 or axis != "trials"]
    stated = stated if "channels" in stated else []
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
    channels = fitting[0] if fitting else _shorter_axis(shape, source, notes, in_doubt)
    return [*range(last - 1), channels, 2 * last - 1 - channels]


def _shorter_axis(shape: tuple[int, ...], source: str, notes: list[str], in_doubt: bool) -> int:
    """Choose the channel axis by size alone: it is the shorter of the last two."""
    last = len(shape) - 1
    if shape[last] <= shape[last - 1]:
        if last == 2 and in_doubt:
            notes.append(
                f"Arrays were read as (trials, samples, channels), with {shape[2]} channels. If "
                "trials come last, as is usual in MATLAB, set read.axes: "
                "[channels, samples, trials]"
            )
        return last
    if shape[last] <= 300 and shape[last - 1] > 32:
        raise InputError(
            f"{source} has shape {shape}: are there {shape[last]} channels or {shape[last - 1]}? "
            "Say so with --set prepare.read.axes=[trials,samples,channels], "
            "[trials,channels,samples] or, as is usual in MATLAB, [channels,samples,trials]."
        )
    if last == 2:
        notes.append("Arrays were read as (trials, channels, samples). If not, set read.axes")
    return last - 1
