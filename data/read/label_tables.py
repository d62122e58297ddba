"""Finds the header of a table of labels, which need have no times."""

import re
from collections import Counter
from itertools import takewhile
from pathlib import Path

from data.names import number
from data.read import headings
from data.read.annotation_files import as_sheet
from data.read.headings import LABEL_COLUMNS
from data.read.table_times import stated_start
from data.recipes.schema import Recipe
from data.tables import Row, Spreadsheet, read_rows, under_header


def read_label_sheet(path: Path, recipe: Recipe) -> Spreadsheet | list[Row]:
    """The table of labels, or the file's rows if it is a bare list."""
    if sheet := as_sheet(path, recipe):
        return sheet
    rows, labels = read_rows(path)[0], recipe.labels
    stated = list(labels.targets) or ([labels.column] if labels.column else [])
    words = [row.cells[0].split() for row in rows if len(row.cells) == 1 and row.cells[0]]
    # Spaces may separate a time or a number, which differs in each row, from its label.
    if len({own[0] for own in words if own[1:] and own[0][0].isdigit()}) >= max(len(words) - 1, 3):
        rows = [Row(row.line, " ".join(row.cells).split()) for row in rows]
    wide = [row for row in rows if sum(map(bool, row.cells)) > 1]
    for wanted in [["onset"], *([stated] if stated else ([name] for name in LABEL_COLUMNS))]:
        # A row that holds a number is no header, even if its label is spelt like a heading.
        sheet = under_header(path, rows, wanted)
        if sheet and (stated or all(number(heading) is None for heading in sheet.header)):
            # In a single column, blank lines count.
            several = sum(map(bool, sheet.header)) > 1 or (wide and wide[-1] in sheet.rows)
            return sheet if several else rows
    for row in wide[:20]:
        cells = [cell for cell in row.cells if cell]
        if any(map(headings.is_about_rows, cells)) and not any(c[:1].isdigit() for c in cells):
            return under_header(path, rows, cells) or rows
    return _numbered(path, rows) or rows


def title_of(rows: list[Row]) -> list[Row]:
    """The lines such as `Patient: 7` above a list without headings, and any that gives a start."""
    filled = [row for row in rows[:100] if any(row.cells)]
    words = [re.split("[:=] ", " ".join(row.cells)) for row in filled]
    uses = Counter(own[0] for own in words)
    is_remark = (own[1:] and uses[own[0]] == 1 and not own[0][:1].isdigit() for own in words)
    count = len([*takewhile(bool, is_remark)])
    return [row for at, row in enumerate(filled) if at < count < len(filled) or stated_start(row)]


def _numbered(path: Path, rows: list[Row]) -> Spreadsheet | None:
    """Two columns without headings, of which the first counts the rows or gives their times."""
    title = title_of(rows)
    body = [Row(r.line, r.cells[:2]) for r in rows if any(r.cells) and r not in title]
    if any(any(row.cells[2:]) for row in rows) or any(len(row.cells) < 2 for row in body):
        return None
    body = body[1:] if body and not body[0].cells[0] else body  # As pandas heads its index.
    firsts, seconds = ({row.cells[at] for row in body} for at in (0, 1))
    values = sorted(value for value in map(number, firsts) if value is not None)
    if len(firsts) < max(len(body), 3) or seconds == {""}:
        return None
    if len(values) == len(body) and values[-1] - values[0] == len(values) - 1:
        return Spreadsheet(path, ["No.", "label"], body, title)
    is_wordy = len(values) == len(body) and any(number(cell) is None for cell in seconds)
    is_time = is_wordy or all(":" in cell for cell in firsts)
    return Spreadsheet(path, ["time", "label"], body, title) if is_time else None
