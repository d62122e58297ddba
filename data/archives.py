"""Zip archives, and the limit on what any compressed file may expand to."""

import shutil
import zipfile
from pathlib import Path, PurePosixPath

from data.errors import InputError

MAX_EXPANDED = 32 * 10**9
# Beyond the first gigabyte. Recorded signals compress by less than ten.
MAX_RATIO = 200
MAX_MEMBERS = 10_000


def check_expansion(path: Path, expanded: int) -> None:
    """Refuse a file whose header promises far more than a recording of its size holds."""
    limit = min(MAX_EXPANDED, max(10**9, MAX_RATIO * path.stat().st_size))
    if expanded > limit:
        raise InputError(
            f"{path} would expand to {expanded / 1e9:,.1f} GB, over the limit of "
            f"{limit / 1e9:,.1f} GB for a file of its size. If it is sound, split it or save it "
            "uncompressed."
        )


def check_zip(path: Path) -> None:
    """Refuse an archive that expands too far. `zipfile` never reads past the stated sizes."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if len(members) > MAX_MEMBERS:
        raise InputError(f"{path} holds more than {MAX_MEMBERS:,} files. Unzip it.")
    check_expansion(path, sum(member.file_size for member in members))


def unpack(path: Path, folder: Path) -> list[Path]:
    """Write an archive's files side by side into `folder`, whatever paths they carry."""
    check_zip(path)
    written = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            name = PurePosixPath(member.filename.replace("\\", "/")).name
            if name and not member.is_dir() and not name.startswith("."):
                with archive.open(member) as source, (folder / name).open("wb") as target:
                    shutil.copyfileobj(source, target, 1 << 20)
                written.append(folder / name)
    return written
