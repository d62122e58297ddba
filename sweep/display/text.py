"""Formats numbers and users' text in one way for the terminal, the report and spreadsheets."""

import re
from typing import NamedTuple

import pandas as pd


class Spread(NamedTuple):
    mean: float
    sd: float


class Interval(NamedTuple):
    mean: float
    low: float
    high: float


class ScoreCell(dict[str, float | None]):
    """Several metrics in one cell, by their titles."""


class Seconds(float):
    """A number that is shown as a duration."""


class Amount(float):
    """A positive number that is shown with three significant digits, or whole if it is large."""


class PValue(float):
    """A number that is shown as a p-value."""


Cell = str | int | float | Spread | Interval | ScoreCell | None


def number(value: float | None) -> str:
    if value is None or pd.isna(value):
        return "n/a"
    return f"{value:z.3f}" if abs(value) < 100 else f"{value:,.0f}"


def cell_text(cell: Cell) -> str:
    match cell:
        case str():
            return plain(cell)
        case Spread(mean, sd):
            return number(mean) if pd.isna(sd) else f"{number(mean)} ± {number(sd)}"
        case Interval(mean, low, high):
            limits = "" if pd.isna(low) else f" [{number(low)}, {number(high)}]"
            return number(mean) + limits
        case ScoreCell():
            return " / ".join(map(number, cell.values()))
        case Seconds():
            return f"{cell:,.1f}"
        case Amount():
            return f"{cell:,.0f}" if cell >= 100 else f"{cell:.3g}"
        case PValue() if cell < 0.001:
            return "< 0.001"
        case int():
            return f"{cell:,}"
    return number(cell)


def plain(text: object) -> str:
    """Put text on one line, and remove control characters that a terminal or XML would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\ufffe\uffff]+", " ", str(text))


def inert(value: object) -> object:
    """Escape text that a spreadsheet would run as a formula.

    Some spreadsheets also start a new cell at a semicolon, so text after one is escaped too.
    """
    if isinstance(value, str):
        return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", plain(value))
    return "" if pd.isna(value) else value


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}" + ("" if n == 1 else "es" if noun.endswith(("search", "batch")) else "s")


def listed(words: list[str], limit: int = 12) -> str:
    """Join words as "a, b and c". Beyond `limit` words, the rest are counted."""
    if len(words) > limit:
        words = [*words[: limit - 1], f"{len(words) - limit + 1} more"]
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)
