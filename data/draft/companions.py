"""Finding the files and variables that hold a folder's events or labels."""

import re
from contextlib import suppress
from itertools import takewhile
from pathlib import Path, PurePosixPath

import numpy as np

from data.draft.survey import Seen
from data.errors import InputError
from data.find.folder import Folder
from data.find.formats import extension, is_companion, stem
from data.find.found import Source
from data.names import key
from data.read.arrays import LABELS, customary
from data.read.containers import joined
from data.read.headings import DURATION, END, EPOCH, ONSET, fits, timed
from data.read.label_tables import read_label_sheet
from data.read.row_owners import own_rows
from data.recipes.schema import Recipe
from data.tables import Spreadsheet

Matches = dict[str, dict[str, str]]
_ONSETS = ("trial", "trials", "onset", "onsets", "pos", "latency", "start", "starts")
_ABOUT_OTHERS = re.compile(
    r"(participants|channels|electrodes|scans|sessions)\.\w+$", re.IGNORECASE
)
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".xml")


def candidates(folder: Folder) -> list[str]:
    """The files that are named like those of events or labels."""
    return [f for f in folder.files if is_companion(f) and not _ABOUT_OTHERS.search(f)]


def templates(folder: Folder, matches: Matches) -> dict[str, dict[str, Path]]:
    """Templates that name a file of events or labels for most recordings, with each one's file."""
    tables = [f for f in folder.files if extension(f) in _TABLES and not _ABOUT_OTHERS.search(f)]
    files = [f for f in dict.fromkeys(candidates(folder) + tables) if f not in matches]
    # A large table that is not named like labels is an export of the signal.
    files = [f for f in files if is_companion(f) or _size(folder.root / f) < 2_000_000]
    each = {file: {"stem": stem(file)} | fields for file, fields in matches.items()}
    forms: dict[tuple[str, ...], None] = {}
    for file, fields in list(each.items())[:3]:
        near = [f for f in files if fields.get("subject", fields["stem"]) in f]
        near.sort(key=lambda other: (fields["stem"] not in other, not is_companion(other)))
        forms |= dict.fromkeys(_forms(file, other, fields) for other in near[:8])
    # One table may be about all recordings.
    shared = [
        f
        for f in files
        if "/" not in f and not any(own["stem"] in f for own in [*each.values()][:50])
    ]
    forms |= {(file,): None for file in shared[:10] if extension(file) in _TABLES}
    found: dict[str, dict[str, Path]] = {}
    for own in forms:
        best: tuple[str, dict[str, Path]] = ("", {})
        for template in own:
            if len(best[1]) < len(each):
                best = max(
                    best, (template, _resolved(folder, template, each)), key=lambda b: len(b[1])
                )
        template, paths = best
        known = any(paths.items() <= other.items() for other in found.values())
        if len(paths) >= 0.7 * len(each) and not known and _tells_apart(paths, each):
            found[template] = paths
    # TUH gives the same annotations in several forms, of which `_bi` has the two classes.
    plain = {template: paths for template, paths in found.items() if template.endswith("_bi")}
    return dict([*plain.items()][:1]) or found


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _forms(file: str, other: str, fields: dict[str, str]) -> tuple[str, ...]:
    """Templates that would name `other` for this recording, the most exact first."""
    *folders, name = PurePosixPath(other).parts
    shared = sum(takewhile(bool, map(str.__eq__, folders, PurePosixPath(file).parts[:-1])))
    place = "".join(f"{_with_fields(part, fields)}/" for part in folders[shared:])
    name = _with_fields(name, fields)
    loose = re.sub(r"^(.*\}).+?([-_.][^-_.]+\.\w+)$", r"\1*\2", name)
    anywhere = (f"**/{name}", f"**/{loose}") if place else ()
    return tuple(dict.fromkeys((place + name, place + loose, *anywhere)))


def _resolved(folder: Folder, template: str, each: Matches) -> dict[str, Path]:
    paths: dict[str, Path] = {}
    with suppress(InputError):
        for at, (file, fields) in enumerate(each.items()):
            if path := folder.beside(file, [template], fields):
                paths[file] = path
            elif at >= 20 > 4 * len(paths):
                break
        return paths
    return {}


def _tells_apart(paths: dict[str, Path], each: Matches) -> bool:
    """Whether each recording has its own file, or its own rows in a table of events."""
    first = next(iter(paths.values()))
    if len({*paths.values()}) >= 0.7 * len(paths) or first.name.endswith("-summary.txt"):
        return True
    sharing = [source_of(file, each[file], path) for file, path in paths.items() if path == first]
    with suppress(InputError):
        if isinstance(sheet := read_label_sheet(first, Recipe()), Spreadsheet):
            # A sheet of participants may have a `time` too, but has one row for each.
            extents = timed(sheet.header, DURATION + END) or len(sheet.rows) > 2 * len(sharing)
            placed = timed(sheet.header, ONSET) or any(fits(h, EPOCH) for h in sheet.header)
            if placed and (extents or is_companion(first.name)):
                return bool(own_rows(sheet, sharing, Recipe(), []))
    return False


def source_of(file: str, fields: dict[str, str], labels: Path) -> Source:
    """A recording with its file of labels, before there is a recipe that names them."""
    return Source(Path(file), file, {"path": file, "stem": stem(file)} | fields, {"labels": labels})


def _with_fields(name: str, fields: dict[str, str]) -> str:
    """A name with the fields' values, in their order, replaced by the fields."""
    if fields["stem"] in name:
        return name.replace(fields["stem"], "{stem}", 1)
    done = ""
    for field, value in fields.items():
        before, found, after = name.partition(value)
        if found:
            done, name = f"{done}{before}{{{field}}}", after
    return done + name


def variables(seen: Seen) -> dict[str, str]:
    """The variables that seem to hold the `labels` and the `onsets` of an array's trials."""
    own = seen.recording.variables
    sizes = {}
    for name, value in own.items():
        with suppress(ValueError):
            array = np.atleast_1d(np.squeeze(joined(value)))
            if array.dtype.kind in "fiub" or key(name.rpartition(".")[2]) in ("y", "labels"):
                sizes[name] = array.size if isinstance(value, list) else len(array)
    if seen.recording.epoched:
        of_trials = {name: size for name, size in sizes.items() if size == seen.shape[0]}
        if labels := customary(of_trials, LABELS):
            return {"labels": labels}
        # Otherwise its trials may be runs, each with onsets of its own.
    if not (labels := customary(sizes, LABELS)):
        return {}
    if sizes[labels] == seen.shape[1] and not seen.recording.epoched:
        return {"marker": labels}
    onsets = customary({n: 0 for n, size in sizes.items() if size == sizes[labels]}, _ONSETS)
    return {"labels": labels, "onsets": onsets} if onsets else {}
