"""Guessing a file pattern from file names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from data.draft.tokens import Column, Kind, columns_of
from data.find.formats import extension

_NAMES = (Kind.SUBJECT, Kind.CODE, Kind.WORDS, Kind.NUMBER)


class Guess(NamedTuple):
    pattern: str
    # Patterns that take another part of the names for the subject, where that could be right.
    rivals: list[str]


def guess_pattern(files: list[str]) -> Guess:
    """A pattern for these files, with the fields that their names seem to hold."""
    suffix = extension(files[0])
    stems = [re.sub(rf"{re.escape(suffix)}(\.zip)?$", "", file, flags=re.I) for file in files]
    suffix += r"{:(\.zip)?}" if any(file.lower().endswith(".zip") for file in files) else ""
    if len(files) == 1:
        return Guess("{subject}" + suffix, [])
    columns, end = columns_of(stems)
    subjects: Sequence[Column | None] = _subjects(columns) or (None,)
    patterns = [_pattern(columns, column) + end + suffix for column in subjects]
    return Guess(patterns[0], patterns[1:])


def _subjects(columns: list[Column]) -> list[Column]:
    """The column that most likely holds the subject, and then others that well might."""
    alike = {_grouping(column): column for column in reversed(columns) if column.kind in _NAMES}
    found = [column for column in columns if any(column is own for own in alike.values())]
    if named := [column for column in columns if column.kind == Kind.SUBJECT]:
        return list({_grouping(column): column for column in reversed(named)}.values())[::-1]
    if not found:
        # Nothing else varies, so R01 or T01 may be people after all.
        sessions = [column for column in columns if column.kind == Kind.SESSION]
        return [
            c
            for c in sessions[:1]
            if len(c.words[0].rstrip("0123456789")) == 1 and c is _first(columns)
        ]
    best = found[0]
    for column in found[1:]:
        # Within a subject, a number counts files. Words that every subject has name conditions.
        counts = column.kind == Kind.NUMBER and best.kind in (Kind.CODE, Kind.NUMBER)
        coded = column.kind == Kind.CODE and best.kind == Kind.WORDS and _crossed(best, column)
        within = best.kind == Kind.CODE or _nested(best, column)
        if not (counts or within) and column.count + coded > best.count:
            best = column
    if best.kind != Kind.CODE:
        return [best, *(column for column in found if column is not best)]
    later = found[found.index(best) + 1 :]
    return [
        best,
        *(c for c in found if c is not best and not (c in later and c.kind == Kind.NUMBER)),
    ]


def _first(columns: list[Column]) -> Column:
    return next(column for column in columns if column.kind not in (Kind.CONSTANT, Kind.CONDITION))


def _grouping(column: Column) -> tuple[int, ...]:
    """Equal for columns that divide the files alike."""
    seen: dict[str, int] = {}
    return tuple(seen.setdefault(word, len(seen)) for word in column.words)


def _crossed(one: Column, other: Column) -> bool:
    return len(set(zip(one.words, other.words, strict=True))) >= 0.8 * one.count * other.count


def _nested(outer: Column, inner: Column) -> bool:
    """Whether each file has a word of its own in `inner`, below three or more of `outer`."""
    return inner.count == len(inner.words) and outer.count > 2


def _pattern(columns: list[Column], subject: Column | None) -> str:
    others = [
        c for c in columns if c.kind != Kind.CONSTANT and not (subject and c.words == subject.words)
    ]
    labels = [c for c in others if c.kind == Kind.CONDITION] or [
        c for c in others if c.kind == Kind.WORDS and c.count <= min(len(c.words) / 2, 12)
    ]
    sessions = [c for c in others if c.kind == Kind.SESSION] or [
        c for c in others if c.kind in (Kind.CODE, Kind.DATE, Kind.NUMBER)
    ]
    fields = {
        "subject": subject,
        "label": next(iter(labels), None),
        "session": next(iter(sessions), None),
    }
    parts = []
    for column in columns:
        field = next(
            (name for name, own in fields.items() if own and own.words == column.words), ""
        )
        if column.count == 1 and not column.shape:
            text = re.sub(r"[*?{}]", "?", column.words[0])
        elif column.shape:
            text = f"{{{field}:{column.shape}}}"
        else:
            text = f"{{{field}}}" if field else "*"
        parts.append(column.gap + text)
    return "".join(parts)
