"""Numbers and users' words as text, alike in the terminal, the report and spreadsheets."""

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
        case PValue() if cell < 0.001:
            return "< 0.001"
        case int():
            return f"{cell:,}"
    return number(cell)


def plain(text: object) -> str:
    """A user's text on one line, without the control characters that a terminal or XML obeys."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\ufffe\uffff]+", " ", str(text))


def inert(value: object) -> object:
    """A spreadsheet runs text that starts like a formula. Some start a cell at a semicolon."""
    if isinstance(value, str):
        return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", plain(value))
    return "" if pd.isna(value) else value


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}" + ("" if n == 1 else "es" if noun.endswith("ch") else "s")


def listed(words: list[str], limit: int = 12) -> str:
    """Words as a list in a sentence."""
    if len(words) > limit:
        words = [*words[: limit - 1], f"{len(words) - limit + 1} more"]
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)
