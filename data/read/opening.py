"""Which reader opens which file."""

import importlib
import logging
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from data.archives import unpack
from data.errors import InputError, named
from data.find.formats import READERS, extension, is_recording
from data.names import listed
from data.read.recording import Hints, Recording


@contextmanager
def quiet() -> Iterator[None]:
    """Silence the libraries' chatter. It changes the whole process, so threads run inside it."""
    logger = logging.getLogger("mne")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.disabled = was_disabled


@contextmanager
def opened(path: Path, hints: Hints) -> Iterator[Recording]:
    """The recording in a file, or in a zip archive of one. Its pieces load inside the block."""
    if path.suffix.lower() != ".zip":
        yield _read(path, hints)
        return
    with tempfile.TemporaryDirectory(prefix="eeg-sweep-") as scratch:
        with named(path):
            members = unpack(path, Path(scratch))
        inside = [member for member in members if is_recording(member.name)]
        inside = [member for member in inside if extension(member) == extension(path)] or inside
        if len(inside) != 1:
            raise InputError(
                f"{path} must hold one recording, and holds "
                f"{listed([member.name for member in inside])}. Unzip it."
            )
        try:
            yield _read(inside[0], hints)
        except InputError as error:
            raise InputError(str(error).replace(scratch, str(path))) from error


def _read(path: Path, hints: Hints) -> Recording:
    if extension(path) not in READERS:
        raise InputError(f"{path} is in no known format. Save it as one of: {', '.join(READERS)}.")
    reader = importlib.import_module(f"data.read.{READERS[extension(path)]}")
    with named(path):
        if path.stat().st_size == 0:
            raise InputError(f"{path} is empty. Copy or download it again.")
        recording: Recording = reader.read(path, hints)
    return recording
