"""Converts a table's column of times to seconds, however the times are written."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from data.errors import InputError
from data.names import is_blank, number
from data.read.headings import fits, unit_of
from data.read.recording import Recording
from data.tables import Row, Spreadsheet, column_key

_DATED = re.compile(r"\d{4}-\d\d-\d\d[ T]\d")
_DATE = r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})"
_CLOCK = re.compile(
    rf"(?:{_DATE},?[ T])?(?:0 days )?(?P<time>\d+:\d\d(:\d\d)?([.,]\d+)?|\d\d?\.\d\d\.\d\d)"
    r" ?(?P<half>[ap]m)?",
    re.IGNORECASE,
)
# A line such as `Start time: 04.03.2020 22:01:00`.
_START = re.compile(r"(?i)\D*?(?:start|begin|anfang).*?(?<![\d:])(\d\d?:\d\d.*)")
DAY = 86_400
# What an EDF header holds if its writer knew no start, or if it was anonymised.
NO_DATE = datetime(1985, 1, 1, tzinfo=UTC).timestamp()
# Turns a column, named by its heading, into seconds. Blanks are NaN.
Reader = Callable[[str], list[float]]


class Clock(NamedTuple):
    """A recording's rate, start and duration, which are needed to place a table's times in it."""

    sfreq: float = math.nan
    first_sample: int = 0
    # Seconds since 1970 of its first sample, if it has a date.
    start: float | None = None
    duration: float = math.inf

    @classmethod
    def of(cls, recording: Recording) -> "Clock":
        first, last = recording.runs[0], recording.runs[-1]
        start = float(first.stamps[0, 0]) if first.stamps is not None else 0
        duration = last.origin + last.duration(recording.sfreq)
        dated = start > 365 * DAY
        return cls(recording.sfreq, recording.first_sample, start if dated else None, duration)


def has_clock(sheet: Spreadsheet) -> bool:
    """Whether a table's first row has a time of day or a time stamp, as opposed to 00:00:30."""
    cells = sheet.rows[0].cells if sheet.rows else []
    times = [_since_midnight(time) for time in map(_CLOCK.match, cells) if time]
    return any(at >= 600 for at in times) or any((number(cell) or 0) > 1e9 for cell in cells)


def stated_start(row: Row) -> re.Match[str] | None:
    """The time of day at which a line of a title says that something starts."""
    found = _START.match(" ".join(row.cells))
    return found and _CLOCK.match(found[1])


def check_start(path: Path, title: Iterable[Row], recording: Recording) -> None:
    """Refuse rows that would count from the first sample, if their title gives another start."""
    start = Clock.of(recording).start
    for row in title:
        if not (time := stated_start(row)):
            continue
        if start is None or start == NO_DATE:
            recording.notes.append(
                "The labels' title gives a start time but the recording has none, so they were "
                "counted from its first sample"
            )
            return
        precision = 1 if len(_parts(time)) > 2 else 60
        if abs((_since_midnight(time) - start + DAY / 2) % DAY - DAY / 2) >= precision:
            raise InputError(
                f"{path}, line {row.line} gives the start time {time[0].strip()}, but the "
                f"recording began at {datetime.fromtimestamp(start, UTC):%T}. Give each row its "
                "time of day in a column `clock`. If the rows count from the recording's first "
                "sample, delete that line."
            )


def onset_reader(sheet: Spreadsheet, onset: str, clock: Clock) -> Reader:
    """Choose how to read the onsets, and the ends that are written like them."""
    cells = sheet.column(onset)
    if any(map(_DATED.match, cells)):
        return lambda heading: [_stamp(sheet, cell, clock) for cell in sheet.column(heading)]
    if not (example := next(filter(_CLOCK.fullmatch, cells), "")):
        return partial(_plain, sheet, onset, clock)
    # A time such as 00:10:00 may be the time of day or the time since the start. The recording
    # decides: it must hold the onsets.
    readers: dict[str, Reader] = {}
    said = column_key(onset)
    if not re.search("clock|day|uhr|abs", said) and not re.search("(?i)[ap]m$", example):
        readers["elapsed"] = partial(_elapsed, sheet)
    if clock.start is not None and not re.search("elapsed|rel|fromstart", said):
        for day_first in (True, False):
            readers[f"clock {day_first}"] = partial(_of_day, sheet, clock, day_first)
    shares: dict[str, float] = {}
    readings: dict[tuple[float, ...], str] = {}
    for name, reader in readers.items():
        onsets = tuple(at for at in reader(onset) if not math.isnan(at))
        share = sum(-1 <= at <= clock.duration for at in onsets) / len(onsets)
        # Anonymised files start at midnight, so a partial fit with them proves nothing.
        lenient = name != "elapsed" and (clock.start or 0) % DAY
        if share >= (0.5 if lenient else 0.9) and readings.setdefault(onsets, name) == name:
            shares[name] = share
    best = [name for name, share in shares.items() if share == max(shares.values())]
    if len(best) == 1:
        return readers[best[0]]
    if best:
        raise InputError(
            f"{sheet.path}: is {onset}, such as {example}, the time of day or the time since the "
            "recording began? Both fit. Head the column `clock` or `elapsed`."
        )
    began = "does not say when it began"
    if clock.start is not None:
        began = f"began at {datetime.fromtimestamp(clock.start, UTC):%F %T}"
    raise InputError(
        f"{sheet.path}: {onset} has times such as {example}, which cannot be placed in a recording "
        f"that {began} and lasts {clock.duration:g} s. Give seconds from its start."
    )


def durations(sheet: Spreadsheet, heading: str, onset: str, clock: Clock) -> list[float]:
    if any(map(_CLOCK.fullmatch, sheet.column(heading))):
        return _elapsed(sheet, heading)
    return _plain(sheet, onset, clock, heading)


def _plain(sheet: Spreadsheet, onset: str, clock: Clock, heading: str) -> list[float]:
    """Convert numbers to seconds, from the unit in their heading or else in the onset's heading."""
    # Beside `tmax`, `tmin` is no time in minutes.
    is_tmin = fits(onset, "tmin") and sheet.has("tmax")
    unit = "" if is_tmin else unit_of(heading) or unit_of(onset)
    in_samples = unit.startswith(("sample", "idx", "index"))
    per_second = clock.sfreq if in_samples else 1000 if unit[:2] == "ms" else 1
    seconds = 60 if unit.startswith("min") else 3600 if unit in ("h", "hours") else 1
    return [math.nan if n is None else n * seconds / per_second for n in sheet.numbers(heading)]


def _times(sheet: Spreadsheet, heading: str) -> list[re.Match[str] | None]:
    cells = sheet.column(heading)
    found = [*map(_CLOCK.fullmatch, cells)]
    for row, cell, time in zip(sheet.rows, cells, found, strict=True):
        if not (time or is_blank(cell)):
            raise InputError(
                f"{sheet.path}, line {row.line}: {heading} is '{cell}'. Write it as 23:59:59."
            )
    return found


def _parts(time: re.Match[str]) -> list[float]:
    text = time["time"].replace(",", ".")
    return [*map(float, text.split(":" if ":" in text else "."))]


def _since_midnight(time: re.Match[str]) -> float:
    hour, minute, second = [*_parts(time), 0][:3]
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"].lower() == "pm")
    return 3600 * hour + 60 * minute + second


def _elapsed(sheet: Spreadsheet, heading: str) -> list[float]:
    """Convert times such as 01:30:00 or 90:00 to seconds since the recording's start."""
    last = 60 if unit_of(heading).endswith(":mm") else 1

    def seconds(time: re.Match[str]) -> float:
        total: float = sum(part * 60**at for at, part in enumerate(reversed(_parts(time))))
        return math.inf if time[1] else last * total

    return [seconds(time) if time else math.nan for time in _times(sheet, heading)]


def _of_day(sheet: Spreadsheet, clock: Clock, day_first: bool, heading: str) -> list[float]:
    """Times of day as seconds from the recording's start. A column of dates gives their days."""
    assert clock.start is not None
    column = next((h for h in sheet.header if fits(h, "(start)?date|datum")), None)
    dates = sheet.column(column) if column else [""] * len(sheet.rows)
    seconds = []
    for time, cell in zip(_times(sheet, heading), dates, strict=True):
        if time is None:
            seconds.append(math.nan)
            continue
        at = _since_midnight(time) - clock.start
        if date := time if time[1] else re.match(_DATE, cell):
            seconds.append(round(at + _midnight(date, day_first), 5))
        elif clock.duration > DAY:
            seconds.append(math.inf)  # The day is unknown.
        else:  # A night's recording runs past midnight.
            before = (DAY - clock.duration) / 2
            seconds.append(round((at + before) % DAY - before, 5))
    return seconds


def _midnight(date: re.Match[str], day_first: bool) -> float:
    one, two, three = (int(date[at]) for at in (1, 2, 3))
    year, month, day = (three, two, one) if day_first else (three, one, two)
    if len(date[1]) == 4:
        year, month, day = one, two, three
    with suppress(ValueError):
        century = 0 if year > 99 else 1900 if year >= 85 else 2000
        return datetime(century + year, month, day, tzinfo=UTC).timestamp()
    return math.inf


def _stamp(sheet: Spreadsheet, cell: str, clock: Clock) -> float:
    """Convert a date and time to seconds since 1970.

    MNE dates a measurement that has no date to 1970, so such a time counts from the first sample.
    """
    if is_blank(cell):
        return math.nan
    try:
        when = datetime.fromisoformat(cell)
    except ValueError:
        raise InputError(
            f"{sheet.path}: '{cell}' is no time. Write 2024-12-31 23:59:59.5."
        ) from None
    stamp = when.replace(tzinfo=when.tzinfo or UTC).timestamp()
    if stamp < 365 * DAY:
        return stamp - clock.first_sample / clock.sfreq
    return stamp
