"""Events from a marker that has a value for each sample."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data.names import is_blank, key, tidy
from data.read.recording import Event


def from_markers(markers: NDArray[Any], sfreq: float, anew: Iterable[int] = ()) -> list[Event]:
    """An event for each run of equal values. One also begins at each sample in `anew`."""
    markers = markers.astype(str) if markers.dtype.kind == "O" else markers
    same = (markers[1:] == markers[:-1]) | ((markers != markers)[1:] & (markers != markers)[:-1])
    starts = np.union1d(np.flatnonzero(np.r_[True, ~same]), np.fromiter(anew, np.int64))
    lengths = np.diff(starts, append=len(markers)).tolist()
    names = ["" if is_blank(name) else name for name in map(tidy, markers[starts].tolist())]
    resting = _resting(names, lengths)
    return [
        Event(at / sfreq, n / sfreq, name, "rest" if key(name) in resting else "event")
        for at, n, name in zip(starts.tolist(), lengths, names, strict=True)
        if name
    ]


def _resting(names: list[str], lengths: list[int]) -> set[str]:
    """The values that stand for no event: 0, unless blanks do, and a level that pulses return to.

    That level is not 0 where the unused inputs of a trigger port are high.
    """
    samples = Counter[str]()
    for name, length in zip(names, lengths, strict=True):
        samples[key(name)] += length
    resting = {"0"} if samples["0"] >= samples[""] else set()
    runs = Counter(map(key, names))
    for level, held in samples.items():
        if level.isdecimal() and runs[level] >= 0.45 * len(names):
            high, among_several = int(level) >= 128, len({*samples} - {"0"}) > 2
            mostly = 2 * held > samples.total()
            if (high or among_several) if mostly else (high and among_several and len(names) > 4):
                resting.add(level)
    return resting
