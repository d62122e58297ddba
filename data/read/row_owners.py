"""Decides which rows of a table of events or labels are about which recording."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from data.errors import InputError
from data.find.formats import FORMATS, extension
from data.find.found import Source
from data.find.ids import matched, matched_files, path_parts
from data.names import is_blank, key, listed, number
from data.read import headings
from data.read.event_tables import name_columns, read_sheet
from data.read.events import is_table
from data.read.headings import fits
from data.read.label_tables import read_label_sheet
from data.recipes.schema import Recipe
from data.tables import Spreadsheet

# For each cell of a column, the positions of the recordings that it names.
Owners = dict[str, set[int]]
# For each kind of heading, the fields of a recording that its cells may name, in order.
_FIELDS = {
    headings.FILE: ("path", "session", "run", "subject"),
    headings.SUBJECT: ("subject", "path"),
    headings.SESSION: ("session", "path"),
    f"block{headings.NUMBERED}": ("block",),
    headings.RUN: ("run", "session"),
    "task": ("task",),
}
# A cell that names a table may as well name a list of stimuli as a recording.
_TABLE = FORMATS[".csv"]
_MEDIA = re.compile(r"\.(png|jpe?g|bmp|gif|tiff?|wav|mp[34]|avi|mov|ogg)$", re.IGNORECASE)


def with_own_rows(sources: list[Source], recipe: Recipe) -> list[Source]:
    """Give each source the lines of its events table and its labels table that are about it."""
    sources = list(sources)
    sharing: dict[tuple[str, Path], list[int]] = defaultdict(list)
    for at, source in enumerate(sources):
        for role in sorted({"events", "labels"} & {*source.companions} - {*source.rows}):
            sharing[role, source.companions[role]].append(at)
    for (role, path), places in sharing.items():
        sheet, notes = _sheet(role, path, recipe), list[str]()
        rows = own_rows(sheet, [sources[at] for at in places], recipe, notes) if sheet else None
        for index, at in enumerate(places):
            own = sources[at].rows | {role: rows[index] if rows else None}
            sources[at] = replace(sources[at], rows=own, notes=(*sources[at].notes, *notes))
    return sources


def _sheet(role: str, path: Path, recipe: Recipe) -> Spreadsheet | None:
    with suppress(InputError):  # Whoever reads the events or labels says what is wrong.
        if is_table(path) and path.suffix.lower() != ".xml":
            sheet = (read_sheet if role == "events" else read_label_sheet)(path, recipe)
            return sheet if isinstance(sheet, Spreadsheet) else None
    return None


def own_rows(
    sheet: Spreadsheet, sources: list[Source], recipe: Recipe, notes: list[str]
) -> list[frozenset[int]] | None:
    """List the lines that are about each recording. Return None if no column names recordings."""
    # pandas leaves the heading of its index blank, and the index may hold the files' names.
    sheet = replace(sheet, header=[h or f"Unnamed: {at}" for at, h in enumerate(sheet.header)])
    columns = dict(_naming(sheet, sources, recipe, notes))
    if not columns:
        return None
    lines: list[set[int]] = [set() for _ in sources]
    strays, shared = list[str](), False
    for row, *cells in zip(sheet.rows, *map(sheet.column, columns), strict=True):
        if blank := [h for h, cell in zip(columns, cells, strict=True) if is_blank(cell)]:
            raise InputError(
                f"{sheet.path}, line {row.line} has no {blank[0]}, so it is not known which "
                "recording it is about. Fill it in."
            )
        named = (own.get(cell, set()) for own, cell in zip(columns.values(), cells, strict=True))
        owners = set.intersection(*named)
        strays += [] if owners else [" ".join(cells)]
        shared |= len(owners) > 1
        for at in owners:
            lines[at].add(row.line)
    if strays and not recipe.subjects:
        notes.append(
            f"Rows of {sheet.path.name} were not used, as they name no recording: "
            f"{listed([*dict.fromkeys(strays)], 4)}"
        )
    if shared:
        notes.append(
            f"{sheet.path.name} says {listed([*columns])} but not which file, so its rows apply "
            "to several recordings each. If that is wrong, add a column `file`"
        )
    return [*map(frozenset, lines)]


def _naming(
    sheet: Spreadsheet, sources: list[Source], recipe: Recipe, notes: list[str]
) -> Iterator[tuple[str, Owners]]:
    """Yield the columns that name recordings.

    A column whose heading says that it names them, but whose cells fit none, is refused.
    """
    naming = name_columns(sheet)
    labels = [recipe.read.marker or recipe.labels.column or "".join(naming[:1])]
    codes = {*map(key, naming)}
    place = "/".join(sheet.path.parts[-2:]).casefold()
    names = (sources[0].fields.get(field, "\0").casefold() for field in ("subject", "stem"))
    # A table that is named after its one recording.
    private = len(sources) == 1 and any(name in place for name in names)
    counters, occasions, found, doubtful = list[str](), list[str](), list[str](), list[str]()
    for heading in sheet.header:
        if sheet.header.count(heading) > 1 or key(heading) in map(key, labels):
            continue
        column = sheet.column(heading)
        cells = [cell for cell in dict.fromkeys(column) if not is_blank(cell)]
        kind = next((kind for kind in _FIELDS if fits(heading, kind)), None)
        if not kind and all(FORMATS.get(extension(cell), _TABLE) != _TABLE for cell in cells):
            kind = headings.FILE
        if not cells or (kind == headings.SUBJECT and recipe.read.subject):
            continue
        if kind is None:
            # Under any other heading, cells may still spell the recordings' names.
            words = all(number(cell) is None for cell in cells)
            may_be = not private and (words or fits(heading, headings.MAYBE_SUBJECT))
            owners = _owners(cells, sources, ("path", "subject")) if may_be else {}
            if words and may_be and not owners:
                owners = _owners(cells, sources, ("session",))
            elif not (may_be or private or _is_explained(heading, column) or key(heading) in codes):
                people = _owners(cells, sources, ("subject",))
                doubtful += [heading] * (2 * len(people) > len(cells) > 1)
            if not words and owners and len(cells) == len(column) and _counts(cells):
                counters += [heading] * (len(sources) > 1 and len(owners) == len(cells))
                continue
            if 2 * len(owners) <= len(cells) and not (words and owners and _alike(cells, sources)):
                continue
        else:
            # In a recording's own table, a run or a block lies within the recording.
            fields = _FIELDS[kind][: 1 if private else None]
            owners = {} if private and len(cells) == 1 else _owners(cells, sources, fields)
            if not owners and not _is_about_others(kind, cells, sources, private):
                if kind == headings.SUBJECT and not _owners(cells, sources, _FIELDS[kind]):
                    notes.append(f"A table with the {heading} {cells[0]} was used for another name")
                occasion = kind in (headings.SESSION, headings.RUN)
                occasions += [heading] * (occasion and len(cells) > 1)
                continue
            if not owners and (private or not _alike(cells, sources)):
                raise _unusable(sheet, heading, sources)
        found.append(heading)
        yield heading, owners
    if all(fits(heading, f"{headings.SESSION}|{headings.RUN}|task") for heading in found):
        # 1, 2, 3 may count the rows, or be the subjects. Codes of the classes follow the labels.
        if unsure := counters + [h for h in doubtful if not _follows(sheet, h, labels[0])]:
            raise _unusable(sheet, unsure[0], sources)
        notes += [
            f"Every subject got the same rows of {sheet.path.name}. If its column '{heading}' "
            "says who a row is about, head it `subject`"
            for heading in doubtful[:1]
        ]
    # A session that cannot be told matters only while a subject's recordings would share its rows.
    several = len({source.subject for source in sources}) < len(sources)
    if (
        occasions
        and several
        and not any(fits(h, f"{headings.FILE}|{headings.SESSION}") for h in found)
    ):
        raise _unusable(sheet, occasions[0], sources)


def _is_explained(heading: str, column: list[str]) -> bool:
    """Whether a heading says what its numbers are. One such as `No` does if they do not recur."""
    if fits(heading, headings.COUNTER) and not heading.startswith("Unnamed"):
        return len({*column}) == len(column)
    return headings.is_about_rows(heading)


def _follows(sheet: Spreadsheet, heading: str, label: str) -> bool:
    """Whether the rows of each label have one value in this column."""
    names = sheet.column(label) if label and sheet.has(label) else [""] * len(sheet.rows)
    return len({*zip(names, sheet.column(heading), strict=True)}) == len({*names})


def _is_about_others(kind: str, cells: list[str], sources: list[Source], private: bool) -> bool:
    """Whether a column whose cells fit none of these recordings must be about other recordings."""
    others = not private and _alike(cells, sources)
    if kind == headings.SUBJECT:
        return others or len(cells) > 1 or len({source.subject for source in sources}) > 1
    if kind == headings.FILE:
        stimuli = any(map(_MEDIA.search, cells))
        return others or (not (private or stimuli) and (len(sources) > 1 or len(cells) > 1))
    sessions = {source.fields["session"] for source in sources if "session" in source.fields}
    return kind == headings.SESSION and bool(sessions) and (len(cells) > 1 or len(sessions) > 1)


def _alike(cells: list[str], sources: list[Source]) -> bool:
    """Whether the cells name other recordings of the same series, as chb02 does beside chb01."""

    def form(name: str) -> str:
        return re.sub(r"\d+", "0", path_parts(name)[-1])

    names = {form(s.fields[f]) for s in sources for f in ("subject", "stem") if f in s.fields}
    return all(form(cell) in names and number(cell) is None for cell in cells)


def _counts(cells: list[str]) -> bool:
    """Whether whole numbers run from 0 or 1 without a gap, as a count of the rows does."""
    values = sorted(number(cell) or 0 for cell in cells)
    return values in ([*range(len(values))], [*range(1, len(values) + 1)])


def _unusable(sheet: Spreadsheet, heading: str, sources: list[Source]) -> InputError:
    cells = [*dict.fromkeys(sheet.column(heading))]
    return InputError(
        f"{sheet.path} seems to be about several recordings, but its column '{heading}' "
        f"({listed(cells, 4)}) cannot be tied to {listed([s.name for s in sources], 3)}. Head it "
        "`file`, `subject` or `session`, and spell it as the recipe's `files` finds those. If it "
        "says nothing about the recordings, delete it."
    )


def _owners(cells: list[str], sources: list[Source], fields: tuple[str, ...]) -> Owners:
    """Map each cell to the recordings that it names, trying each of their `fields` in turn."""
    for field in fields:
        places = defaultdict(set)
        for at, source in enumerate(sources):
            if field in source.fields:
                places[source.fields[field]].add(at)
        if found := (matched_files if field == "path" else matched)(cells, [*places]):
            return {cell: {at for n in own for at in places[n]} for cell, own in found.items()}
    return {}
