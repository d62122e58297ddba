"""A command as the head must be given it: the same study, with its files in other places."""

import shutil
from pathlib import Path, PurePosixPath
from typing import Any

from data.errors import InputError
from data.text import dump_yaml
from sweep.record.storage import digest, read_document, write_document
from sweep.record.ticket import Ticket
from sweep.settings import Settings

_LOCATIONS = {"out", "data", "recipe", "sfreq", "prepare", "tracking_uri"}
# A user's file keeps its whole path below this folder, so the way back needs no table.
_FILES = "files"


def fingerprint(command: str, settings: Settings, best: Path | None) -> str:
    """The same for a command and for its repetition, which also reads the study's record."""
    incidental: Any = {"out": True, "tracking_uri": True, "resources": True, "search": {"metric"}}
    content = best.read_bytes().hex() if best and best.is_file() else None
    return digest(command, settings.model_dump(mode="json", exclude=incidental), content)


def locations(settings: Settings) -> dict[str, Any]:
    from sweep.settings.tracking import resolve

    values = settings.model_dump(mode="json", include=_LOCATIONS)
    uri = settings.tracking_uri
    return values | {"tracking_uri": resolve(uri) if uri and "@" not in uri else None}


def write_request(
    folder: Path, settings: Settings, best: Path | None, cohort: PurePosixPath | None
) -> None:
    """Fill `folder` with a study file and what it names. No `cohort`: the head has the data."""
    values = settings.model_dump(mode="json")
    values.update(out="../out", tracking_uri=None)
    values["resources"]["address"] = None
    if cohort is not None:
        values |= {"data": f"~/{cohort}", "recipe": None, "sfreq": None, "prepare": {}}
    elif settings.data is not None:
        if settings.data.is_relative_to(Path.home()):  # the shell has expanded `~` to our home
            values["data"] = f"~/{settings.data.relative_to(Path.home())}"
        if settings.recipe and Path(settings.recipe).is_file():
            values["recipe"] = _enclose(Path(settings.recipe), folder)
    for entry in values["models"].values():
        file, _, attribute = (entry["network"] or "").rpartition(":")
        if file:
            entry["network"] = f"{_enclose(Path(file), folder)}:{attribute}"
    if best is not None:
        _copy(best, folder / "best.yaml")
    (folder / "study.yaml").write_text(dump_yaml(values), encoding="utf-8")


def _enclose(file: Path, folder: Path) -> str:
    name = f"{_FILES}{file.parent.resolve() / file.name}"
    _copy(file, folder / name)
    return name


def _copy(file: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    try:
        shutil.copyfile(file, copy)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from error


def localise(record: Path, ticket: Ticket) -> None:
    """Put this machine's paths back into a study.yaml that the head wrote."""
    info = read_document(record)
    settings = info["settings"]
    if ticket.job not in str(settings["out"]):  # the head refused the command, or has not begun
        return
    settings |= ticket.locations
    for entry in settings["models"].values():
        if entry["network"]:
            entry["network"] = entry["network"].split(f"{ticket.job}/request/{_FILES}")[-1]
    write_document(record, info)
