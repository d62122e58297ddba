"""EDF, BDF, GDF, EEGLAB, BrainVision and FIF files, through MNE."""

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from data.errors import InputError, named
from data.find.formats import extension
from data.names import tidy
from data.read.events import from_annotations, from_markers
from data.read.recording import MICROVOLTS, Event, Hints, Piece, Recording, Signal
from data.read.truncation import check_whole
from data.recipes.schema import UNITS

_EDF_FAMILY = (".edf", ".bdf", ".gdf")
_BRAIN = ("eeg", "seeg", "ecog", "dbs")


def read(path: Path, hints: Hints) -> Recording:
    check_whole(path)
    if path.name.endswith(extension(path)) or extension(path) in _EDF_FAMILY:
        content = _open(path)
    else:
        with _in_lower_case(path) as link:
            content = _open(link).load_data()
    if isinstance(content, mne.BaseEpochs):
        return from_epochs(content, hints, str(path))
    factors = _factors(content, hints, extension(path))
    events = from_annotations(content.annotations, content.first_time)
    events += _triggers(content, extension(path))
    events.sort(key=lambda event: event.onset)
    piece = Piece(int(content.n_times), partial(_load, path, content, factors), events=events)
    return Recording(content.ch_names, content.info["sfreq"], [piece], other=_other(content))


def from_epochs(epochs: Any, hints: Hints, source: str) -> Recording:
    """MNE Epochs as trials, each with its condition as an event and its metadata as variables."""
    # This drops bad epochs, so it comes before their events. picks="all" would omit bad channels.
    x = epochs.get_data()
    sfreq, n_times = float(epochs.info["sfreq"]), x.shape[2]
    if not len(x):
        raise InputError(f"{source} holds no epochs. Were they all rejected?")
    metadata = {} if epochs.metadata is None else epochs.metadata.to_dict("list")
    names = {code: name for name, code in epochs.event_id.items()}
    factor = 1e6 * hints.read.scale
    pieces = []
    for index, origin in enumerate(_origins(epochs, n_times / sfreq)):
        event = Event(0.0, n_times / sfreq, tidy(names[epochs.events[index, 2]]))
        fields = {
            field: tidy(metadata[column][index])
            for field in ("subject", "session")
            if (column := getattr(hints.read, field) or field) in metadata
        }
        load = partial(_scaled, x[index], factor)
        pieces.append(Piece(n_times, load, origin, [event], fields))
    return Recording(epochs.ch_names, sfreq, pieces, True, _other(epochs), metadata)


def _open(path: Path) -> Any:
    """The Raw or Epochs in a file, from the first of its format's readers that accepts it."""
    io = mne.io
    readers: dict[str, tuple[Callable[..., Any], ...]] = {
        # Annotations should be UTF-8, and often are not.
        ".edf": (io.read_raw_edf, partial(io.read_raw_edf, encoding="latin1")),
        ".bdf": (io.read_raw_bdf, partial(io.read_raw_bdf, encoding="latin1")),
        ".gdf": (io.read_raw_gdf,),
        ".vhdr": (io.read_raw_brainvision,),
        ".set": (io.read_raw_eeglab, io.read_epochs_eeglab),
    }
    failures = []
    for reader in readers.get(extension(path), (io.read_raw_fif, mne.read_epochs)):
        try:
            return reader(path)
        except Exception as error:  # MNE has no one type for "not this kind of file".
            failures.append(error)
    holds_epochs = re.search("trials|No raw data", str(failures[0]))
    raise failures[-1 if holds_epochs else 0]


@contextmanager
def _in_lower_case(path: Path) -> Iterator[Path]:
    """The file under a lower-case extension, as MNE demands, with its parts beside it."""
    with tempfile.TemporaryDirectory() as scratch:
        for part in path.parent.iterdir():
            kind = extension(part)
            for name in {part.name, part.name[: len(part.name) - len(kind)] + kind}:
                with suppress(FileExistsError):
                    Path(scratch, name).symlink_to(part.absolute())
        kind = extension(path)
        yield Path(scratch, path.name[: -len(kind)] + kind)


def _other(content: Any) -> frozenset[str]:
    kinds = zip(content.ch_names, content.get_channel_types(), strict=True)
    return frozenset(name for name, kind in kinds if kind not in _BRAIN)


def _factors(raw: Any, hints: Hints, kind: str) -> NDArray[np.float64]:
    """From MNE's numbers to microvolts.

    They are volts, except where an EDF or GDF unit is blank or spelt in a way that MNE does not
    know: those channels keep the file's numbers.
    """
    factors = np.full(len(raw.ch_names), 1e6)
    if kind in _EDF_FAMILY:
        for at in np.flatnonzero(raw._raw_extras[0]["units"] == 1):
            unit = raw._orig_units.get(raw.ch_names[at], "").casefold()
            factors[at] = MICROVOLTS[UNITS.get(unit, hints.read.unit)]
    return factors * hints.read.scale


def _load(path: Path, raw: Any, factors: NDArray[np.float64], picks: list[int]) -> Signal:
    """The samples, read in blocks since MNE's are float64.

    EDF and its kin are read whole: MNE resamples their slower channels block by block.
    """
    signal = np.empty((len(picks), raw.n_times), np.float32)
    step = raw.n_times if extension(path) in _EDF_FAMILY else 2**21 // len(picks)
    for first in range(0, raw.n_times, step):
        with named(path):
            block = raw.get_data(picks, first, min(first + step, raw.n_times))
        block *= factors[picks, np.newaxis]
        signal[:, first : first + step] = block
    return signal


def _scaled(volts: NDArray[np.float64], factor: float, picks: list[int]) -> Signal:
    return (volts[picks] * factor).astype(np.float32)


def _triggers(raw: Any, kind: str) -> list[Event]:
    """The events in the first trigger channel, or in the sum channel of a FIF file."""
    names = [raw.ch_names[i] for i in mne.pick_types(raw.info, stim=True, exclude=())]
    if not names:
        return []
    name = next((name for name in ("STI101", "STI 014") if name in names), names[0])
    codes = raw.get_data(picks=[name])[0].round().astype(np.int64)
    if kind == ".bdf":
        codes &= 0xFFFF  # BioSemi keeps the amplifier's state in the upper bits.
    return [event for event in from_markers(codes, raw.info["sfreq"]) if event.name != "0"]


def _origins(epochs: Any, duration: float) -> list[float]:
    """When each epoch began, so that overlap is known; end to end if its events are made up."""
    onsets = epochs.events[:, 0] / float(np.ravel(epochs._raw_sfreq)[0])
    gaps = np.diff(onsets)
    if len(gaps) and gaps.min() > 0 and np.median(gaps) >= 0.04:
        return [float(onset) for onset in onsets + max(epochs.tmin, -onsets[0])]
    return [index * duration for index in range(len(onsets))]
