"""The two formats that are named .cnt: ANT Neuro's and Neuroscan's."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from data.errors import InputError


def open_cnt(path: Path, bits: int | None, notes: list[str]) -> Any:
    with path.open("rb") as file:
        start = file.read(1 << 20)
    if start.startswith((b"RIFF", b"RF64")):
        return mne.io.read_raw_ant(path)
    try:
        return mne.io.read_raw_cnt(path, data_format=f"int{bits}" if bits else "auto")
    except RuntimeError as error:
        if not re.search("bytes per sample.*data_format", str(error), re.DOTALL):
            raise
    if not (bits := _bits(start)):
        raise InputError(
            f"{path} is a Neuroscan file that does not say whether its samples have 16 bits or 32. "
            "Set read.bits."
        )
    notes.append(
        f"The header does not say, but samples seem to have {bits} bits. read.bits sets it"
    )
    return mne.io.read_raw_cnt(path, data_format=f"int{bits}")


def _bits(start: bytes) -> int | None:
    """The upper half of a 32-bit sample hardly varies, whereas 16-bit neighbours vary alike."""
    samples = start[900 + 75 * int.from_bytes(start[370:372], "little") :]
    if len(samples) < 4096:
        return None
    lower, upper = np.frombuffer(samples, "<i2", len(samples) // 4 * 2).reshape(-1, 2).std(axis=0)
    return 32 if upper < 0.05 * lower else 16 if upper > 0.5 * lower else None
