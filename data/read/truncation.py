"""Noticing a file that was cut short. MNE reads what is left of one, with at most a warning."""

import re
import struct
from pathlib import Path

from data.errors import InputError


def check_whole(path: Path) -> None:
    """Refuse a recording that holds less than its header promises."""
    checks = {".edf": _edf, ".bdf": _edf, ".vhdr": _brainvision, ".fif": _fif}
    if (check := checks.get(path.suffix.lower())) and (short := check(path)):
        raise InputError(f"{short} is truncated. Copy or download it again.")


def _edf(path: Path) -> Path | None:
    def whole(field: bytes) -> int:
        return int(field.split(b"\0")[0])

    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256)
        if len(head) < 256 or size < whole(head[184:192]):
            return path
        records, signals = whole(head[236:244]), whole(head[252:256])
        file.seek(256 + 216 * signals)
        samples = sum(whole(file.read(8)) for _ in range(signals))
    width = 3 if path.suffix.lower() == ".bdf" else 2
    return path if size < whole(head[184:192]) + records * samples * width else None


def _brainvision(path: Path) -> Path | None:
    """The header seldom states a length, so whole frames and the last marker stand in for it."""
    header = dict(re.findall(r"(?m)^(\w+)=(.*?)\s*$", path.read_text(errors="replace")))
    data, markers = (path.parent / header.get(name, "") for name in ("DataFile", "MarkerFile"))
    if header.get("DataFormat") != "BINARY" or not data.is_file():
        return None
    frame = int(header["NumberOfChannels"]) * (2 if "16" in header["BinaryFormat"] else 4)
    text = markers.read_text(errors="replace") if markers.is_file() else ""
    positions = re.findall(r"(?m)^Mk\d+=[^,]*,[^,]*,(\d+)", text)
    promised = max([int(header.get("DataPoints", 0)), *(int(at) - 1 for at in positions)])
    size = data.stat().st_size
    return data if size % frame or size < promised * frame else None


def _fif(path: Path) -> Path | None:
    """Every block that a FIF file opens must be closed."""
    block_start, block_end, depth = 104, 105, 0
    with path.open("rb") as file:
        while len(tag := file.read(16)) == 16:
            kind, _, size, following = struct.unpack(">iiii", tag)
            depth += (kind == block_start) - (kind == block_end)
            if following < 0 or size < 0 or 0 < following < file.tell():
                return None
            file.seek(following or file.tell() + size)
    return path if depth > 0 else None
