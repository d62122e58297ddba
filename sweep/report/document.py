"""What a report is made of, before it takes any format."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd


class Spread(NamedTuple):
    mean: float
    sd: float


class Interval(NamedTuple):
    mean: float
    low: float
    high: float


class Scores(dict[str, float | None]):
    """Several metrics in one cell, by their titles."""


class Seconds(float):
    """A number that is shown as a duration."""


class PValue(float):
    """A number that is shown as a p-value."""


Cell = str | int | float | Spread | Interval | Scores | None


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    caption: str
    rows: list[dict[str, Cell]]
    # Shown closed until the reader opens it.
    folded: bool = False

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row))

    @property
    def is_text(self) -> list[bool]:
        """For each column, whether it holds words and not numbers."""
        columns = [[row.get(name) for row in self.rows] for name in self.columns]
        return [any(isinstance(cell, str) and cell for cell in cells) for cells in columns]

    def text(self) -> list[list[str]]:
        columns = self.columns
        return [[cell_text(row.get(name)) for name in columns] for row in self.rows]


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    caption: str
    svg: bytes
    folded: bool = False


@dataclass(frozen=True)
class Statements:
    """Sentences, shown as a list."""

    title: str
    sentences: list[str]


@dataclass(frozen=True)
class Paragraphs:
    title: str
    paragraphs: list[str]


Block = Table | Figure | Statements | Paragraphs


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    lead: str = ""
    blocks: list[Block] = field(default_factory=list)
    # Words that qualify every score in it: simulated, adapted, not cross-subject.
    labels: tuple[str, ...] = ()
    # What the summary says of it.
    findings: list[str] = field(default_factory=list)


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
        case Scores():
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


def slug(text: str) -> str:
    """A name that is safe for a file and for a link."""
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:100]


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}" + ("" if n == 1 else "es" if noun.endswith("ch") else "s")


def listed(words: list[str], limit: int = 12) -> str:
    """Words as a list in a sentence."""
    if len(words) > limit:
        words = [*words[: limit - 1], f"{len(words) - limit + 1} more"]
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)
