"""Download a public data set, and verify each file against its published checksum."""

import os
import re
import shlex
from pathlib import Path

import pooch
from rich.console import Console

from data.errors import InputError
from data.fetch.sources import ELSEWHERE, SOURCES, DownloadSource, source_of
from data.fetch.transfer import Downloader
from data.store import cache_dir

SUMS = "SHA256SUMS.txt"
# This marker file exists until every file has arrived, so that a partial download is never
# mistaken for the whole data set.
UNFINISHED = ".unfinished"


def fetch(name: str, folder: Path | None = None) -> Path:
    """Download the files of a built-in recipe's data set that are missing or damaged.

    Args:
        name: The name of the built-in recipe.
        folder: Where to put the files. The default is a folder in the cache.

    Returns:
        The folder, which `--data` accepts.

    Example:
        >>> folder = fetch("eegmat")  # doctest: +SKIP
    """
    source = source_of(name)
    option = f"--data {shlex.quote(str(folder))} " if folder else ""
    folder = folder or _folder(name)
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    console.print(f"Fetching {name} ({source.contents}) into {folder}")
    console.print(f"Licence: {source.licence}. Please cite:", *source.citations, sep="\n  ")
    try:
        _download(name, source, folder, console)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Make room or choose another "
            "folder, and fetch again. Finished files are kept."
        ) from None
    console.print(f"Every file matches its checksum. Next: eeg-sweep {option}--recipe {name}")
    return folder


def downloaded(name: str) -> Path:
    """Return the cache folder of a data set, or raise InputError if its download is unfinished."""
    if name not in SOURCES and name not in ELSEWHERE:
        raise InputError(f"The recipe '{name}' has no download. Name its files with --data FOLDER.")
    source_of(name)
    folder = _folder(name)
    if not folder.is_dir() or not any(folder.iterdir()) or (folder / UNFINISHED).exists():
        raise InputError(
            f"{folder} holds no finished download of '{name}'. Run `eeg-sweep fetch {name}`, or "
            "name your own copy with --data FOLDER."
        )
    return folder


def _folder(name: str) -> Path:
    return cache_dir() / "downloads" / name


def _download(name: str, source: DownloadSource, folder: Path, console: Console) -> None:
    mirror = os.environ.get("EEG_SWEEP_MIRROR")
    address = f"{mirror.rstrip('/')}/{name}/" if mirror else source.address
    folder.mkdir(parents=True, exist_ok=True)
    files = pooch.Pooch(folder, address)
    with Downloader(files, console) as transfer:
        if (folder / UNFINISHED).exists():
            (folder / SUMS).unlink(missing_ok=True)  # a bad list may have caused the failure
        (folder / UNFINISHED).touch()
        if source.registry:
            files.load_registry(source.registry)
        else:
            files.registry = {SUMS: None}
            transfer.get(SUMS, check=lambda path: _listed(path, source))
            files.registry = _listed(folder / SUMS, source)
        if mirror:
            files.urls.clear()
        for number, file in enumerate(sorted(files.registry), 1):
            transfer.get(file, f"{number}/{len(files.registry)} ")
    (folder / UNFINISHED).unlink()


def _listed(path: Path, source: DownloadSource) -> dict[str, str]:
    """Read the checksums of the files that the recipe needs from a SHA256SUMS.txt."""
    lines = path.read_text(errors="replace").splitlines()
    entries = [re.fullmatch(r"([0-9a-f]{64}) [ *]?(.+)", line) for line in lines if line.strip()]
    wanted = {e[2]: e[1] for e in entries if e and re.fullmatch(source.files, e[2])}
    if not wanted or not all(entries):
        raise InputError(f"{SUMS} is not the data set's list of checksums")
    return wanted
