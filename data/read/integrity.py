"""Checks that a recording is whole: not truncated, and with the files that its header names.

MNE reads what is left of a truncated file, with at most a warning.
"""

import struct
from pathlib import Path

from data.errors import InputError


def check_whole(path: Path) -> None:
    """Refuse a recording that holds less than its header promises."""
    checks = {".edf": _edf, ".bdf": _edf, ".gdf": _gdf, ".fif": _fif}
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


def _gdf(path: Path) -> Path | None:
    """A sample takes at least a byte."""
    with path.open("rb") as file:
        if len(head := file.read(256)) < 256:
            return path
        records, _, signals = struct.unpack_from("<q8sH", head, 236)
        file.seek(256 + 216 * signals)
        samples = sum(int.from_bytes(file.read(4), "little") for _ in range(signals))
    return path if path.stat().st_size < 256 * (signals + 1) + records * samples else None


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


def part_of(header: Path, stated: str, suffixes: tuple[str, ...]) -> Path | None:
    """The file that the header names, or else the one that was renamed along with it."""
    named = header.parent / stated
    own = [header.with_suffix(spelt) for suffix in suffixes for spelt in (suffix, suffix.upper())]
    found = [part for part in [named, *own] if part.is_file()]
    rivals = [p for p in found[1:] if p.suffix.lower() == named.suffix.lower()]
    if named in found and rivals and not any(map(named.samefile, rivals)):
        raise InputError(
            f"{header} names {stated}, but {rivals[0].name} is there too. Which is its own? If the "
            "files were renamed, correct the header. Otherwise remove the other."
        )
    return next(iter(found), None)
