"""Recordings saved as a table: a row a sample, a column a channel."""

import io
import re
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet
from numpy.typing import NDArray

from data.archives import check_expansion
from data.errors import InputError
from data.names import doubtful, is_blank, listed, number, tidy
from data.read.events import LABEL_COLUMNS, from_markers
from data.read.recording import Hints, Piece, Recording, Signal, numbered
from data.recipes.schema import UNITS
from data.tables import Row, check_commas, column_key, delimiter, split
from data.text import read_text

_TIME = re.compile(r"(time|timestamps?|t|seconds)[(\[]?(s|sec|ms)?[)\]]?")
_DIGITS = re.compile(r"[-+(]?\d[\d.,' ]*[-)]?( ?.?V)?")
_NOT_SIGNAL = {"index", "sample", "samples", "sampleindex", "subject", "session", "trial", "epoch"}


def read(path: Path, hints: Hints) -> Recording:
    frame = _parquet(path) if path.suffix.lower() == ".parquet" else _text(path, hints)
    names = list(frame.columns)
    times = [name for name in names if _TIME.fullmatch(column_key(name))]
    markers = [n for c in LABEL_COLUMNS for n in names if column_key(n) == column_key(c) != "y"]
    roles = {"time": next(iter(times), None), "marker": next(iter(markers), None)}
    for role in ("time", "marker", "subject", "session"):
        if stated := hints.stated(role, names):
            roles[role] = _named(path, names, stated, role)
    grouping = {role: name for role, name in roles.items() if role in ("subject", "session")}
    bounds = _bounds(frame, list(grouping.values()))
    notes: list[str] = []
    sfreq = _rate(path, frame.iloc[bounds[0] : bounds[1]], roles["time"], hints, notes)
    pieces = []
    for first, last in pairwise(bounds):
        rows = frame.iloc[first:last]
        events = from_markers(rows[roles["marker"]].to_numpy(), sfreq) if roles["marker"] else []
        fields = {role: tidy(rows[name].iloc[0]) for role, name in grouping.items()}
        load = partial(_load, path, rows, hints)
        pieces.append(Piece(len(rows), load, first / sfreq, events, fields))
    other = {*times, *markers, *filter(None, roles.values())}
    other |= {name for name in names if column_key(name) in _NOT_SIGNAL}
    wordy = [name for name in names if name not in other and not _holds_numbers(frame[name])]
    if wordy and not hints.wanted:
        notes.append(f"Columns without numbers were left out: {listed(wordy)}")
    return Recording(names, sfreq, pieces, other=frozenset([*other, *wordy]), notes=notes)


def _parquet(path: Path) -> pd.DataFrame:
    about = pyarrow.parquet.read_metadata(path)
    check_expansion(path, 4 * about.num_rows * about.num_columns)
    frame = pd.read_parquet(path)
    frame = frame.reset_index(drop=frame.index.name is None).rename(columns=tidy)
    return frame.set_axis(range(2, len(frame) + 2))


def _text(path: Path, hints: Hints) -> pd.DataFrame:
    """The rows of samples, indexed by their line in the file."""
    text = read_text(path)
    separator = delimiter(text)
    separator = separator if separator in text[-2000:] else " "
    head = split("\n".join(text[:2_000_000].split("\n")[:300]), separator)
    first = next((at for at, row in enumerate(head) if _is_samples(row)), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers. A recording has a row a sample.")
    width = max(len(row.cells) for row in head[first:])
    cells = [cell for row in head[first:] for cell in row.cells if number(cell) is not None]
    commas = separator != "," and any("," in cell for cell in cells) and not doubtful(cells)
    lines = text.split("\n", head[first].line - 1)[-1]
    frame = pd.read_csv(
        io.BytesIO(lines.encode()),
        sep=separator,
        decimal="," if commas else ".",
        names=range(width),
        index_col=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
    )
    frame = _without_blank_rows(frame, lines, separator)
    frame.index += head[first].line
    header = _header(path, head[:first], head[first], hints)
    frame = frame[[at for at, name in enumerate(header[:width]) if name]]
    last = split(text.rstrip("\n").rpartition("\n")[2], separator)
    if last and any(last[0].cells) and len(last[0].cells) < len(head[first].cells):
        raise InputError(
            f"{path}, line {frame.index[-1]} has too few cells. If the file is truncated, copy it "
            "again; otherwise delete that line."
        )
    return frame.rename(columns=lambda at: header[at])


def _without_blank_rows(frame: pd.DataFrame, text: str, separator: str) -> pd.DataFrame:
    """A row that spells out NaN is a lost sample, and stays: later ones would shift without it."""
    empty = frame.index[frame.isna().all(axis=1)]
    lines = text.split("\n") if len(empty) else []
    return frame.drop([at for at in empty if not lines[at].strip(f'{separator} \t"')])


def _is_samples(row: Row) -> bool:
    filled = [cell for cell in row.cells if not is_blank(cell)]
    counting = filled == [str(at) for at in range(len(filled))] and len(filled) > 1
    numbers = sum(number(cell) is not None for cell in filled)
    return numbers > 0 and 2 * numbers >= len(filled) and not counting


def _header(path: Path, above: list[Row], samples: Row, hints: Hints) -> list[str]:
    """The last full row above the samples that is not a row of units, or names by position."""
    filled = sum(map(bool, samples.cells))
    full = [row.cells for row in above if sum(map(bool, row.cells)) >= max(filled - 1, 1)]
    for cells in reversed(full):
        names = [cell for cell in cells if cell]
        if len(cells) < filled:
            raise InputError(
                f"{path} has {filled} columns under {len(cells)} headings: {listed(cells, 20)}. "
                "Which has none? Give each column a heading."
            )
        if len(set(names)) == len(names):
            return cells
    if full:
        raise InputError(f"{path} repeats a heading in: {listed(full[-1], 20)}. Rename one.")
    if hints.names and len(hints.names) != filled:
        raise InputError(f"{path} has {filled} columns, but read.names has {len(hints.names)}.")
    return hints.names or numbered(filled)


def _named(path: Path, names: list[str], wanted: str, role: str) -> str:
    for name in names:
        if column_key(name) == column_key(wanted):
            return name
    raise InputError(
        f"{path} has no column '{wanted}'. Set read.{role} to one of: {listed(names, 20)}."
    )


def _bounds(frame: pd.DataFrame, columns: list[Any]) -> list[int]:
    """The rows at which the subject or session changes, and the end."""
    values = frame[columns].ffill().to_numpy()
    changes = np.flatnonzero((values[1:] != values[:-1]).any(axis=1)) + 1
    return [0, *changes.tolist(), len(frame)]


def _holds_numbers(column: pd.Series) -> bool:
    """Whether a column is meant to be numbers, however they are written."""
    cells = [tidy(cell) for cell in column.dropna().head(100)]
    return any(number(cell) is not None or _DIGITS.fullmatch(cell) for cell in cells)


def _numbers(path: Path, column: pd.Series) -> NDArray[np.float64]:
    if column.dtype.kind in "fiub":
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    cells = column.map(tidy)
    values = cells.map(number).to_numpy(np.float64, na_value=np.nan)
    wrong = cells[np.isnan(values) & ~cells.map(is_blank).to_numpy(bool)]
    if len(wrong):
        raise InputError(
            f"{path}, line {wrong.index[0]}: {column.name} is '{wrong.iloc[0]}'. "
            "Write a plain number."
        )
    check_commas(path, column.name, cells.tolist())
    return np.asarray(values)


def _load(path: Path, rows: pd.DataFrame, hints: Hints, picks: list[int]) -> Signal:
    columns = (rows.iloc[:, pick] for pick in picks)
    return np.stack([hints.microvolts(_numbers(path, c), _unit(str(c.name))) for c in columns])


def _unit(heading: str) -> str | None:
    """The unit that ends a heading such as `C3 (mV)`."""
    stated = re.search(r"[(\[](\w?v)[)\]]$", heading, re.IGNORECASE)
    return UNITS.get(stated[1].casefold()) if stated else None


def _seconds(path: Path, column: pd.Series) -> NDArray[np.float64]:
    if column.dtype.kind not in "mM" and _holds_numbers(column):
        in_ms = re.search(r"ms[)\]]?$", column_key(str(column.name))) is not None
        stamps = _numbers(path, column)
        # Seconds since 1970 have ten digits, and milliseconds thirteen.
        return stamps / (1000 if in_ms or 1e11 < stamps[0] < 1e13 else 1)
    if column.dtype.kind not in "mM":
        column = pd.to_datetime(column, format="mixed", errors="coerce", utc=True)
    return np.asarray((column - column.iloc[0]).dt.total_seconds(), np.float64)


def _rate(
    path: Path, rows: pd.DataFrame, time: str | None, hints: Hints, notes: list[str]
) -> float:
    """The stated rate, or else the one that the time column implies."""
    seconds = _seconds(path, rows[time]) if time else np.zeros(1)
    steps = np.diff(seconds[np.isfinite(seconds)])
    gaps = steps > max(0.5, 10 * steps.mean()) if len(steps) else np.zeros(0, bool)
    if gaps.any():
        notes.append("The time column has gaps. The samples on either side were joined")
    elapsed = float(steps[~gaps].sum())
    implied = float((~gaps).sum()) / elapsed if elapsed > 0 else 0.0
    if hints.read.sfreq:
        if implied >= 20 and abs(implied / hints.read.sfreq - 1) > 0.02:
            notes.append(f"The time column implies {implied:.0f} Hz, not {hints.read.sfreq:g} Hz")
        return hints.read.sfreq
    if implied < 20:
        why = f"'{time}' does not seem to count seconds" if time else "it has no time column"
        return hints.unstated_rate(f"{path} does not say its sampling rate: {why}", notes)
    # Clocks drift and stamps are rounded, so a rate close to a customary one is that one.
    customary = min(
        (100, 125, 128, 160, 200, 220, 250, 256, 500, 512, 1000, 1024, 2000, 2048),
        key=lambda rate: abs(rate - implied),
    )
    return float(customary if abs(implied / customary - 1) < 0.005 else round(implied))
