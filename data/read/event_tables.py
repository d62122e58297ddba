"""A table with one row per event, under whichever headings its lab gave it."""

import math
import re
from datetime import UTC, datetime
from pathlib import Path

from data.errors import InputError
from data.names import is_blank, listed
from data.read.clock import in_order
from data.read.recording import Event
from data.tables import Row, Spreadsheet, column_key, read_rows, read_table, under_header

# Customary names of a column of labels or events, the likeliest first.
LABEL_COLUMNS = (
    *("trial_type", "label", "labels", "stage", "class", "marker", "markers", "event"),
    *("description", "state", "condition", "trigger", "stim", "value", "y"),
)
# Headings as `column_key` spells them, the likeliest first.
_ONSET = ("onset", "onsettime|start(time)?|begin", "time(stamp)?|latency", "(?=sample)")
_DURATION = ("duration|dur|length",)
_END = ("(end|stop|offset)(time)?",)
_NAME = re.compile(
    r"(event|stim|stimulus|trial|marker|sleep)?(type|name|code|id|stage|annotation|text|label)"
)
_UNIT = r"[(\[]?(?P<unit>s|secs?|seconds|ms|samples?)?[)\]]?"
_DATED = re.compile(r"\d{4}-\d\d-\d\d[ T]\d")
_DAY = 86_400


def read_sheet(path: Path) -> Spreadsheet:
    """The table under the first heading that says when events begin."""
    sheets = read_rows(path)
    onset = next(filter(None, map(onset_heading, sheets)), "onset")
    alone = len(sheets) == 1 and under_header(path, sheets[0], [onset])
    return alone or read_table(path, [onset])


def onset_heading(rows: list[Row]) -> str | None:
    return _heading([cell for row in rows[:100] for cell in row.cells], _ONSET)


def name_columns(sheet: Spreadsheet) -> list[str]:
    """The columns that may name the events, the likeliest first."""
    headings = [heading for heading in sheet.header if heading]
    if customary := [name for name in LABEL_COLUMNS if sheet.has(name)]:
        return customary + [h for h in headings if _NAME.fullmatch(column_key(h))]
    rest = [h for h in headings if not _heading([h], _ONSET + _DURATION + _END)]
    return rest if len(rest) == 1 else [h for h in rest if _NAME.fullmatch(column_key(h))]


def from_sheet(
    sheet: Spreadsheet, column: str | None, sfreq: float = math.nan, first_sample: int = 0
) -> list[Event]:
    """An event for each row. Times are seconds unless their heading says otherwise."""
    if not (column := column or next(iter(name_columns(sheet)), None)):
        raise InputError(
            f"{sheet.path}: which column names the events? Set read.marker to one of: "
            f"{listed([heading for heading in sheet.header if heading], 20)}."
        )
    names, onset = sheet.column(column), _heading(sheet.header, _ONSET) or "onset"

    def seconds(heading: str) -> list[float]:
        cells = sheet.column(heading)
        if any(map(_DATED.match, cells)):
            return [_stamp(sheet.path, cell, first_sample / sfreq) for cell in cells]
        unit = _unit(heading) or _unit(onset)
        each = sfreq if unit.startswith("sample") else 1000 if unit == "ms" else 1
        return [math.nan if value is None else value / each for value in sheet.numbers(heading)]

    onsets, durations = seconds(onset), [0.0] * len(names)
    if heading := _heading(sheet.header, _DURATION):
        durations = seconds(heading)
    elif heading := _heading(sheet.header, _END):
        spans = [end - start for start, end in zip(onsets, seconds(heading), strict=True)]
        durations = durations if any(span < 0 for span in spans) else spans
    return in_order(
        Event(at, 0 if math.isnan(duration) else duration, "" if is_blank(name) else name)
        for at, duration, name in zip(onsets, durations, names, strict=True)
    )


def _heading(cells: list[str], patterns: tuple[str, ...]) -> str | None:
    fits = (c for p in patterns for c in cells if re.fullmatch(f"(?:{p}){_UNIT}", column_key(c)))
    return next(fits, None)


def _unit(heading: str) -> str:
    found = re.fullmatch(f".*?{_UNIT}", column_key(heading))
    return (found and found["unit"]) or ""


def _stamp(path: Path, cell: str, first_time: float) -> float:
    """Seconds since 1970. MNE counts from then if a measurement has no date."""
    if is_blank(cell):
        return math.nan
    try:
        when = datetime.fromisoformat(cell)
    except ValueError:
        raise InputError(f"{path}: '{cell}' is no time. Write 2024-12-31 23:59:59.5.") from None
    stamp = when.replace(tzinfo=when.tzinfo or UTC).timestamp()
    return stamp - first_time if stamp < 365 * _DAY else stamp
