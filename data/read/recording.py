"""What every reader returns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from data.errors import InputError
from data.names import key
from data.recipes.schema import Read

Signal = NDArray[np.float32]
MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}


class Event(NamedTuple):
    # Seconds from the start of its piece.
    onset: float
    duration: float
    name: str


@dataclass(frozen=True)
class Piece:
    """An unbroken stretch of signal: a continuous recording, or one trial of an array."""

    n_times: int
    # Reads the channels at these positions, as (channels, samples) in microvolts.
    load: Callable[[list[int]], Signal]
    # Seconds from the start of the file.
    origin: float = 0.0
    events: list[Event] = field(default_factory=list)
    # `subject` and `session`, where the file itself says them.
    fields: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Recording:
    """A file whose header has been read. Samples are read when a piece is loaded."""

    channels: list[str]
    sfreq: float
    pieces: list[Piece]
    # Whether each piece is a trial that was cut before it was saved.
    epoched: bool = False
    # Channels that the file marks as not EEG.
    other: frozenset[str] = frozenset()
    # The file's other arrays or columns, which may hold labels.
    variables: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Hints:
    """What a reader is told about a file that does not describe itself."""

    read: Read
    # Names for all of an array's channels, if the recipe gives them.
    names: list[str] = field(default_factory=list)
    # The channels that will be picked, if known.
    wanted: list[str] = field(default_factory=list)
    # False for new recordings, which need not have every column and variable of the recipe.
    strict: bool = True
    # For new recordings: the model's rate, which stands in if neither file nor recipe has one.
    model_sfreq: float | None = None

    def stated(self, setting: str, present: Iterable[str]) -> str | None:
        """The column or variable that a `read` setting names, unless it is absent and may be."""
        name: str | None = getattr(self.read, setting)
        if setting == "marker" and self.read.events:
            return None  # It then names a column of the events' file.
        return name if name and (self.strict or key(name) in map(key, present)) else None

    def unstated_rate(self, problem: str, notes: list[str]) -> float:
        """The rate of a file for which nothing states one."""
        if self.model_sfreq is None:
            raise InputError(f"{problem}. Give it with --sfreq HZ.")
        notes.append(f"No sampling rate is stated, so the model's {self.model_sfreq:g} Hz was used")
        return self.model_sfreq

    def microvolts(self, values: NDArray[Any], unit: str | None = None) -> Signal:
        """Numbers in `unit`, or else in the recipe's, in microvolts."""
        factor = MICROVOLTS[unit or self.read.unit] * self.read.scale
        return np.asarray(values if factor == 1 else values * np.float64(factor), np.float32)


def numbered(count: int) -> list[str]:
    """Names for channels that have none."""
    return [f"ch{index + 1}" for index in range(count)]
