"""Finding the files and variables that hold a folder's events or labels."""

import re
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from data.draft.survey import Seen
from data.errors import InputError
from data.find.folder import Folder
from data.find.formats import extension, is_companion, stem
from data.names import is_blank, key
from data.read.arrays import LABELS, customary
from data.read.containers import joined
from data.tables import read_rows, under_header

Matches = dict[str, dict[str, str]]
_ONSETS = ("trial", "trials", "onset", "onsets", "pos", "latency", "start", "starts")
_ABOUT_OTHERS = re.compile(
    r"(participants|channels|electrodes|scans|sessions)\.\w+$", re.IGNORECASE
)
_GROUPS = re.compile(
    r"group|gruppe|diagnos|label|class|condition|status|disease|state", re.IGNORECASE
)
_NOT_GROUPS = re.compile(r"sex|gender|geschlecht|hand|age|alter|site|weight|height", re.IGNORECASE)


def candidates(folder: Folder) -> list[str]:
    """The files that are named like those of events or labels."""
    return [f for f in folder.files if is_companion(f) and not _ABOUT_OTHERS.search(f)]


def companion(folder: Folder, matches: Matches) -> str | None:
    """A template that names a file of events or labels for most recordings, each its own."""
    files = candidates(folder)
    each = {file: {"stem": stem(file)} | fields for file, fields in list(matches.items())[:50]}
    templates: dict[str, None] = {}
    for file, fields in list(each.items())[:3]:
        for other in (f for f in files if fields.get("subject", fields["stem"]) in f):
            place = "" if PurePosixPath(other).parent == PurePosixPath(file).parent else "**/"
            name = _with_fields(PurePosixPath(other).name, fields)
            loose = re.sub(r"^(.*\}).+?([-_.][^-_.]+\.\w+)$", r"\1*\2", name)
            templates |= dict.fromkeys([place + name, place + loose])
    for template in templates:
        with suppress(InputError):
            found = {folder.beside(file, [template], fields) for file, fields in each.items()}
            if len(found - {None}) >= 0.7 * len(each):
                return template
    return None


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


def table(folder: Folder, matches: Matches) -> tuple[dict[str, Any], list[str]] | None:
    """A `table` with a row for each subject, and the columns that could be labels, best first."""
    subjects = {fields["subject"] for fields in matches.values() if "subject" in fields}
    kinds = (".csv", ".tsv", ".xlsx", ".xls")
    files = [f for f in folder.files if extension(f) in kinds and f not in matches]
    for file in sorted(files, key=lambda file: file.count("/"))[:10] if subjects else ():
        with suppress(InputError):
            rows = read_rows(folder.root / file)[0]
            widest = max(rows[:10], key=lambda row: sum(map(bool, row.cells)), default=None)
            header = [cell for cell in widest.cells if cell] if widest else []
            if not header or not (sheet := under_header(folder.root / file, rows, header)):
                continue
            values = {h: {key(c) for c in sheet.column(h) if not is_blank(c)} for h in header}
            for column, prefix in ((h, prefix) for h in header for prefix in ("", "sub-")):
                if sum(key(prefix + s) in values[column] for s in subjects) >= 0.7 * len(subjects):
                    few = [h for h in header if h != column and 1 < len(values[h]) <= 8]
                    few.sort(key=lambda h: (not _GROUPS.search(h), bool(_NOT_GROUPS.match(h))))
                    if few:
                        match = {column: prefix + "{subject}"}
                        return {"file": file, "match": match, "take": {"label": few[0]}}, few
    return None
