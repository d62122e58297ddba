"""BrainVision: a header that names a file of samples and one of markers."""

import re
from pathlib import Path

import mne

from data.errors import InputError
from data.read.integrity import part_of
from data.read.raws import from_raw
from data.read.recording import Hints, Recording


def read(path: Path, hints: Hints) -> Recording:
    header = dict(re.findall(r"(?m)^(\w+)=(.*?)\s*$", path.read_text(errors="replace")))
    data = part_of(path, header.get("DataFile", ""), (".eeg", ".dat", ".seg"))
    markers = part_of(path, header.get("MarkerFile", ""), (".vmrk", ".amrk"))
    if data is None:
        raise InputError(
            f"{path} has DataFile={header.get('DataFile', '')}, which is missing or truncated. "
            f"Put it beside the header, or name it {path.stem}.eeg."
        )
    _check_whole(header, data, markers)
    parts = {"data_fname": str(data), "marker_fname": str(markers) if markers else False}
    recording = from_raw(mne.io.read_raw(path, overrides=parts), hints, path)
    if header.get("MarkerFile") and not markers:
        recording.notes.append(
            "The file that MarkerFile= names is missing, so there are no markers"
        )
    if data.name != header["DataFile"]:
        recording.notes.append(
            "DataFile= names a missing file, so that of the header's name was read"
        )
    return recording


def _check_whole(header: dict[str, str], data: Path, markers: Path | None) -> None:
    """The header seldom states a length, so whole frames and the last marker stand in for it."""
    if header.get("DataFormat") != "BINARY":
        return
    frame = int(header["NumberOfChannels"]) * (2 if "16" in header["BinaryFormat"] else 4)
    text = markers.read_text(errors="replace") if markers else ""
    positions = re.findall(r"(?m)^Mk\d+=[^,]*,[^,]*,(\d+)", text)
    promised = max([int(header.get("DataPoints", 0)), *(int(at) - 1 for at in positions)])
    size = data.stat().st_size
    if size % frame or size < promised * frame:
        raise InputError(f"{data} is truncated. Copy or download it again.")
