"""FIF, and every other format that MNE reads without our help."""

import re
from pathlib import Path
from typing import Any

import mne

from data.errors import InputError
from data.find.formats import extension
from data.read.epochs import from_epochs
from data.read.raws import from_raw
from data.read.recording import Hints, Recording


def read(path: Path, hints: Hints) -> Recording:
    content = _open(path, hints)
    if isinstance(content, mne.BaseEpochs):
        return from_epochs(content, hints, str(path))
    files = [Path(file) for file in content.filenames if file]
    held = sum(file.stat().st_size for file in files)
    packed = extension(path) in (".fif.gz", ".cnt") or not all(map(Path.is_file, files))
    if files and held * (1000 if packed else 1) < content.n_times and not path.is_dir():
        raise InputError(
            f"{path} is truncated: it declares {content.n_times:,} samples in {held:,} bytes. "
            "Copy or download it again."
        )
    return from_raw(content, hints, path)


def _open(path: Path, hints: Hints) -> Any:
    """By MNE's own dispatch, except where that hides a reader or the reason why one fails."""
    kind = extension(path)
    if kind == ".cnt":
        return _cnt(path, hints)
    if kind == ".raw":
        return mne.io.read_raw_egi(path)
    if kind == ".dat":
        return (mne.io.read_raw_bci2k if b"HeaderLen" in _start(path) else mne.io.read_raw_curry)(
            path
        )
    try:
        return mne.io.read_raw(path)
    except ValueError as error:
        if "No raw data" not in str(error):
            raise
    return mne.read_epochs(path)


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(64)


def _cnt(path: Path, hints: Hints) -> Any:
    if _start(path).startswith((b"RIFF", b"RF64")):
        return mne.io.read_raw_ant(path)
    try:
        return mne.io.read_raw_cnt(
            path, data_format=f"int{b}" if (b := hints.read.bits) else "auto"
        )
    except RuntimeError as error:
        if not re.search("bytes per sample.*data_format", str(error), re.DOTALL):
            raise
        raise InputError(
            f"{path} is a Neuroscan file that does not say whether its samples have 16 bits or 32. "
            "Set read.bits."
        ) from None
