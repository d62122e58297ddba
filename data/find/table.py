"""Looks up each recording in the participants table, which gives it fields such as its label."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from data.cohort import Drop
from data.errors import InputError
from data.find.found import Source
from data.find.ids import matched, matched_files
from data.find.patterns import fill
from data.names import is_blank, key, listed, tidy
from data.recipes.schema import ParticipantsTable
from data.tables import Spreadsheet, read_table


def with_fields(
    sources: list[Source], table: ParticipantsTable, path: Path, drops: list[Drop]
) -> list[Source]:
    """The sources with the fields that the table gives them."""
    sheet = read_table(path, list(table.match), table.sheet, table.header_rows)
    aliases = {key(name): alias for name, alias in table.aliases.items()}
    spelt = [
        {name: aliases.get(key(text), text) for name, text in s.fields.items()} for s in sources
    ]
    keys = [
        _keys(sheet.column(heading), [_filled(template, fields) for fields in spelt], template)
        for heading, template in table.match.items()
    ]
    rows: dict[tuple[str, ...], list[int]] = {}
    for index, cells in enumerate(zip(*keys, strict=True)):
        rows.setdefault(cells, []).append(index)
    columns: dict[str, list[str]] = {}
    joined, any_row = [], False
    for source, fields in zip(sources, spelt, strict=True):
        wanted = [_filled(template, fields) for template in table.match.values()]
        at = rows.get(tuple(map(key, wanted)), [])
        any_row |= bool(at)
        taken = {}
        for name, template in table.take.items():
            heading = _filled(template, fields)
            if heading not in columns and (heading == template or sheet.has(heading)):
                columns[heading] = sheet.column(heading)
            if heading in columns and (cell := _cell(sheet, columns[heading], at, wanted)):
                taken[name] = cell
        if lacking := {"subject", "session"} & set(table.take) - set(taken):
            drops.append(Drop("", source.name, f"file with no {min(lacking)} in {path.name}", 1))
        else:
            own = [sheet.rows[index] for index in at[:1]]
            row = "".join(f"line {r.line}: {listed([*filter(None, r.cells)], 6)}" for r in own)
            joined.append(replace(source, fields=source.fields | taken, table_row=row))
    if not any_row or not joined:
        example = listed([", ".join(cells) for cells in rows], 3)
        raise InputError(
            f"No row of {path} fits a recording: the last was looked up as {listed(wanted)}, and "
            f"the table has {example}. Correct table.match."
        )
    return joined


def _keys(cells: list[str], wanted: list[str], template: str) -> list[str]:
    """The cells as keys. If none is spelt as a recording's, `S01` also finds `1`."""
    if all(map(str.isdecimal, wanted)) or not {*map(key, cells)}.isdisjoint(map(key, wanted)):
        return [*map(key, cells)]
    filled = [cell for cell in cells if not is_blank(cell)]
    files = matched_files(filled, wanted) if template == "{path}" else {}
    names = {cell: own for cell, own in files.items() if len(own) == 1} or matched(filled, wanted)
    return [key(names.get(cell, [cell])[0]) for cell in cells]


def _filled(template: str, fields: dict[str, str]) -> str:
    text = fill(template, fields)
    if text is None:
        raise InputError(f"The table's '{template}' may use only the fields {listed([*fields])}.")
    return text


def _cell(
    sheet: Spreadsheet, column: list[str], rows: Sequence[int], wanted: list[str]
) -> str | None:
    cells = {key(column[row]): row for row in rows if not is_blank(column[row])}
    if len(cells) > 1:
        lines = " and ".join(f"line {sheet.rows[r].line} ({column[r]})" for r in cells.values())
        raise InputError(f"{sheet.path} disagrees about {listed(wanted)}: {lines}. Keep one.")
    return next((tidy(column[row]) for row in cells.values()), None)
