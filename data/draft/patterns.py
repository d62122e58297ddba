"""Guessing a file pattern from file names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from data.draft.tokens import GROUPS, MONTH, NAMES, SUBJECT, Column, Kind, columns_of
from data.find.formats import extension

_ONE_SUBJECT = rf"(?!p300)({SUBJECT}|s)\d+"
# A year, a month or a short date, which may also be somebody's name or number.
_TIME = rf"20[0-3]\d|{MONTH}|\d\d(0[1-9]|1[0-2])[0-3]\d[a-z]?"


class Guess(NamedTuple):
    pattern: str
    # Patterns that take another part of the names for the subject, where that could be right.
    rivals: list[str]
    # Whether the subject is a number with nothing to say what it counts.
    bare: bool = False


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
    if subjects[0] and (group := _numbered_within(subjects[0], columns)):
        patterns.insert(0, _with_group(patterns[0], group))
        patterns = list(dict.fromkeys(patterns))
    bare = subjects[0] is not None and subjects[0].kind == Kind.NUMBER
    return Guess(patterns[0], patterns[1:], bare)


def _subjects(columns: list[Column]) -> list[Column]:
    """The column that most likely holds the subject, and then others that well might."""
    if named := _each_once([column for column in columns if column.kind == Kind.SUBJECT]):
        return named
    found = _each_once([column for column in columns if column.kind in NAMES])
    only = [column for column in columns if column.count == 1 and column.fits(_ONE_SUBJECT)]
    if only and all(column.kind == Kind.NUMBER for column in found):
        return [only[0], *found]
    if not found:
        # Nothing else varies, so R01 or T01 may be people after all.
        sessions = [column for column in columns if column.kind == Kind.SESSION][:1]
        return [c for c in sessions if c.fits(r"[a-z]\d+") and c is _first(columns)]
    best, labelled = found[0], any(column.kind == Kind.CONDITION for column in columns)
    for column in found[1:]:
        best = column if _likelier(column, best, labelled) else best
    # After a code such as chb01, a number counts files.
    later = found[found.index(best) + 1 :] if best.kind == Kind.CODE else []
    counters = [column for column in later if column.kind == Kind.NUMBER]
    return [best, *(column for column in found if column is not best and column not in counters)]


def _likelier(later: Column, earlier: Column, labelled: bool) -> bool:
    """Whether a later part of the names is the subject. As a rule the earlier one is.

    `labelled` says that a third part names conditions.
    """
    if later.fits(_TIME) or earlier.fits(_TIME):
        return later.kind != Kind.NUMBER and not later.fits(_TIME)
    if earlier.kind == Kind.CODE or earlier.fits(r"\d{3,}") or _nested(earlier, later):
        return False
    if later.kind == Kind.NUMBER:  # A few short numbers count a subject's files.
        many = later.count > 6 or later.fits(r"\d\d+")
        # A condition taken for a person leaves no labels, whereas a trial taken for one leaks.
        conditions = earlier.kind == Kind.WORDS and earlier.count == 2 and not labelled
        return conditions and many and later.count > earlier.count
    # Words that every subject has name conditions.
    coded = later.kind == Kind.CODE and earlier.kind == Kind.WORDS and _crossed(earlier, later)
    return later.count + coded > earlier.count


def _numbered_within(subject: Column, columns: list[Column]) -> Column | None:
    """The groups, if each numbers its people anew: patient 1 is not control 1."""
    for column in columns:
        pairs = set(zip(column.words, subject.words, strict=True))
        if column.count > 1 and column.fits(GROUPS) and len(pairs) > subject.count:
            return column
    return None


def _with_group(pattern: str, group: Column) -> str:
    """The pattern with the label as a part of the subject, if the two are neighbours."""

    def joined(found: re.Match[str]) -> str:
        names = "|".join(sorted({*group.words}))
        number = found[2] or "[^/]+?"
        return f"{{subject:(?P<label>{names}){re.escape(found[1])}{number}}}"

    if pattern.count("{subject") > 1 or pattern.count("{label") > 1:
        return pattern
    return re.sub(r"\{label[^{}]*\}([^{}*?]*)\{subject(?::([^{}]*))?\}", joined, pattern)


def _each_once(columns: list[Column]) -> list[Column]:
    """The first of those that divide the files alike."""
    firsts: dict[tuple[int, ...], Column] = {}
    for column in columns:
        firsts.setdefault(_grouping(column), column)
    return list(firsts.values())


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
        c
        for c in others
        if c.kind == Kind.WORDS and c.count <= min(len(c.words) / 2, 12) and not c.fits(_TIME)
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
        if column.count == 1 and not (column.shape or field):
            text = re.sub(r"[*?{}]", "?", column.words[0])
        elif column.shape:
            text = f"{{{field}:{column.shape}}}"
        else:
            text = f"{{{field}}}" if field else "*"
        parts.append(column.gap + text)
    return "".join(parts)
