"""Finds a participants sheet, and the columns that tie its rows to the files."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from data.draft.companions import Matches
from data.errors import InputError
from data.find.bids import SITE
from data.find.folder import Folder
from data.find.formats import extension, stem
from data.find.ids import matched, matched_files
from data.names import is_blank, key, number
from data.read import headings
from data.read.headings import fits
from data.tables import Spreadsheet, read_rows, under_header

_KINDS = (".csv", ".tsv", ".xlsx", ".xls", ".xlsm", ".ods")
# A text file is seldom a sheet, unless its name says so.
_TEXT = re.compile(r"(?i)(^|/)(subject|participant|patient|label|demographic|meta)[^/\d]*\.txt$")
# Headings of labels, the surest first.
_LABELS = (
    "(class)?labels?|target|y",
    ".*(group|grupp?[eo]|diagnos|label|class|condition|status|disease|state).*|dx",
)
_OF_PERSON = (
    f"(?:{headings.PERSONAL})(\\W.*|group|years?|at.*)?|.*(year|date|device|operator)"
    "|(marital|employment|blood|social|socioeconomic)(status|group|class)"
)
# Headings of ids, which may be those in the files' names.
_IDS = f"{headings.SUBJECT}|{headings.MAYBE_SUBJECT}|{headings.FILE}|.+(id|code)"


class Join(NamedTuple):
    """One way to take fields from a sheet. `table` is the value for that key of the recipe."""

    table: dict[str, Any]
    # Whether the label's heading says that it is one.
    named: bool
    # Why it is only suggested, if it is.
    doubt: str

    def __str__(self) -> str:
        columns = " and ".join(self.table["match"])
        label, file = self.table["take"]["label"], self.table["file"]
        return f"the label is {label} in {file}, found by {columns}"


def joins(folder: Folder, matches: Matches) -> list[Join]:
    """The likeliest ways to take labels from a sheet."""
    found = [join for join in _all_joins(folder, matches) if "label" in join.table["take"]]
    best = max(((not join.doubt, join.named) for join in found), default=None)
    return [join for join in found if (not join.doubt, join.named) == best]


def subjects_table(folder: Folder, matches: Matches) -> dict[str, Any] | None:
    """Return a `table` that takes each file's subject but no label, if a sheet names subjects."""
    for join in _all_joins(folder, matches):
        if "subject" in (take := join.table["take"]):
            return join.table | {"take": {f: column for f, column in take.items() if f != "label"}}
    return None


def _all_joins(folder: Folder, matches: Matches) -> list[Join]:
    files = [f for f in folder.files if extension(f) in _KINDS or _TEXT.search(f)]
    files = [file for file in files if file not in matches]
    found: list[Join] = []
    for file in sorted(files, key=lambda file: file.count("/"))[:10]:
        with suppress(InputError):
            if sheet := _sheet(folder.root / file):
                found += _joins(file, sheet, matches)
    return found


def _sheet(path: Path) -> Spreadsheet | None:
    """The table under the first full row. pandas leaves the heading of its index blank."""
    rows = read_rows(path)[0]
    filled = [[cell for cell in row.cells if cell] for row in rows[:10]]
    widest = max(map(len, filled), default=0)
    full = [cells for cells in filled if len(cells) >= max(widest - 1, 2)]
    header = next((cells for cells in full if all(number(c) is None for c in cells)), None)
    return under_header(path, rows, header) if header else None


def _joins(file: str, sheet: Spreadsheet, matches: Matches) -> Iterator[Join]:
    columns = {h: sheet.column(h) for h in sheet.header if sheet.header.count(h) == 1}
    ranked = dict(_keys(columns, matches))
    for (heading, template), rank in ranked.items():
        if rank < max(ranked.values()):
            continue
        match, take = {heading: _prefixed(template, columns[heading], matches)}, {}
        for field, pattern in (
            ("subject", headings.SUBJECT),
            ("session", headings.SESSION),
            ("site", SITE.pattern),
        ):
            column = next((h for h in columns if h != heading and fits(h, pattern)), None)
            known = [fields[field] for fields in matches.values() if field in fields]
            if not column or (field == "subject" and template == "{subject}"):
                continue
            if field == "session" and template == "{subject}":
                match |= {column: "{session}"} if matched(columns[column], known) else {}
            else:
                take[field] = column
        unused = [h for h, cells in columns.items() if h != heading and _holds_ids(h, cells)]
        faults = [f"{h} fits no file" for h in unused] or _without_row(columns[heading], matches)
        doubt = f"{heading} only counts its rows, and {faults[0]}" if faults and not rank else ""
        labels, named = _labels(
            {h: c for h, c in columns.items() if h and h not in (*match, *take.values())}
        )
        if not labels:
            yield Join({"file": file, "match": match, "take": take}, False, doubt)
        for label in labels:
            why = doubt or f"{label} may not be what you want to predict" * fits(label, _OF_PERSON)
            yield Join({"file": file, "match": match, "take": {"label": label} | take}, named, why)


def _without_row(cells: list[str], matches: Matches) -> list[str]:
    """Name each subject that no cell stands for. A count of the rows then passes some by."""
    subjects = sorted({fields["subject"] for fields in matches.values() if "subject" in fields})
    found = {name for own in matched(cells, subjects).values() for name in own}
    return [f"{subject} has none" for subject in subjects if subject not in found]


def _holds_ids(heading: str, cells: list[str]) -> bool:
    """Whether a column has ids with digits, such as the files' names may have."""
    if fits(heading, f"{headings.SUBJECT}|id"):
        return any(re.search(r"\d", cell) for cell in cells)
    form = r"\d" if fits(heading, _IDS) else r"^[^\W\d].*\d"
    unique = len({*cells}) == len(cells) and not fits(heading, _OF_PERSON)
    return unique and all(re.search(form, cell) for cell in cells)


def _prefixed(template: str, cells: list[str], matches: Matches) -> str:
    """Return a template such as `P{subject}` if the sheet has P1 where the files have just 1."""
    subjects = [fields["subject"] for fields in matches.values() if "subject" in fields]
    if template != "{subject}" or not all(map(str.isdecimal, subjects)):
        return template
    starts = Counter(re.sub(r"\d+$", "", cell) for cell in matched(cells, subjects))
    return starts.most_common(1)[0][0] + template


def _keys(columns: dict[str, list[str]], matches: Matches) -> Iterator[tuple[tuple[str, str], int]]:
    """Find the columns that name most of the files or subjects.

    Yields ((heading, template), rank). A higher rank is surer: 4 for the files' names, 3 for the
    subjects' ids spelt out, and 0 for a column that may only count the rows.
    """
    subjects = sorted({fields["subject"] for fields in matches.values() if "subject" in fields})
    names = {
        "{path}": [*matches],
        "{name}": [PurePosixPath(file).name for file in matches],
        "{stem}": [*map(stem, matches)],
    }
    for heading, cells in columns.items():
        filled, keys = [cell for cell in cells if not is_blank(cell)], {*map(key, cells)}
        spelt = all(number(cell) is None for cell in filled)
        for template, own in names.items():
            distinct = {*map(key, own)}
            if spelt and len(distinct) == len(own) and len(distinct & keys) >= 0.7 * len(own):
                yield (heading, template), 4
                break
        else:
            paths = matched_files(filled, names["{path}"]) if spelt else {}
            if sum(len(own) == 1 for own in paths.values()) >= 0.7 * len(matches):
                yield (heading, "{path}"), 4
                continue
            named = matched(filled, subjects)
            found = {name for own in named.values() for name in own}
            is_subject = fits(heading, headings.SUBJECT)
            if len(found) < max(0.7 * len(subjects), 1) or fits(heading, _OF_PERSON):
                continue
            counts = [number(cell) for cell in filled] in (
                [*range(n, n + len(filled))] for n in (0, 1)
            )
            # Under any heading, a count from 0 is doubtful if no file is of a subject 0.
            shifted = counts and number(filled[0]) == 0 and filled[0] not in named
            if spelt or is_subject:
                yield (heading, "{subject}"), 0 if shifted else 2 + spelt
            elif fits(heading, headings.MAYBE_SUBJECT) or _holds_ids(heading, filled):
                yield (heading, "{subject}"), 0 if shifted else 2 - counts
            elif len({*filled}) == len(filled) and not fits(heading, r"|unnamed:\d+|index"):
                yield (heading, "{subject}"), int(not (counts or fits(heading, headings.COUNTER)))
            elif heading == "#":
                yield (heading, "{subject}"), 0


def _labels(columns: dict[str, list[str]]) -> tuple[list[str], bool]:
    """The columns that may be the label, and whether their headings say so."""
    few: dict[tuple[int, ...], str] = {}
    ordered = sorted(columns, key=lambda h: [not fits(h, pattern) for pattern in _LABELS])
    for heading in (h for h in ordered if not headings.is_about_rows(h)):
        codes: dict[str, int] = {}
        grouping = tuple(codes.setdefault(key(cell), len(codes)) for cell in columns[heading])
        if 1 < sum(not is_blank(value) for value in codes) <= 8:
            # A second column that divides the rows alike only spells the classes otherwise.
            personal = fits(few.get(grouping, heading), _OF_PERSON)
            few[grouping] = heading if personal else few.get(grouping, heading)
    plain = [heading for heading in few.values() if not fits(heading, _OF_PERSON)]
    for pattern in _LABELS:
        if named := [heading for heading in plain if fits(heading, pattern)]:
            return named, True
    recurring = [h for h in plain if len({*columns[h]}) < len(columns[h])]
    return recurring or plain or [*few.values()], False
