"""BCI2000: MNE reads the converter's counts, and the header says what they are in microvolts."""

import re
from pathlib import Path

import mne
import numpy as np

from data.read.raws import from_raw
from data.read.recording import MICROVOLTS, Hints, Recording


def read(path: Path, hints: Hints) -> Recording:
    raw = mne.io.read_raw_bci2k(path, preload=True)
    with path.open("rb") as file:
        header = file.read(1 << 20).decode("latin1")
    channels = [name for name in raw.ch_names if name.startswith("EEG")]
    gains, offsets, names = (
        _listed(header, name, len(channels))
        for name in ("SourceChGain", "SourceChOffset", "ChannelNames")
    )
    gain, offset = (np.c_[[*map(_microvolts, own)]] for own in (gains or ["1"], offsets or ["0"]))
    raw.apply_function(lambda x: (x - offset) * gain * 1e-6, channels, channel_wise=False)
    if len({*names}) == len(channels):
        raw.rename_channels(dict(zip(channels, names, strict=True)))
    return from_raw(raw, hints, path)


def _listed(header: str, parameter: str, count: int) -> list[str]:
    """A parameter's value for each channel, if it has one."""
    found = re.search(rf"\s{parameter}= +{count} +(.*)", header)
    return found[1].split()[:count] if found else []


def _microvolts(text: str) -> float:
    number, unit = re.split(r"(?=[a-zA-Z]*V$)|$", text.replace("muV", "uV"), maxsplit=1)
    return float(number) * MICROVOLTS[unit or "uV"]
