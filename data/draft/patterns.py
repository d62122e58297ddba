"""Guesses a file pattern from file names.

The names are aligned, and each `Column` holds the words at one place in all of them.
"""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from data.draft.lines import Draft
from data.draft.tokens import (
    GROUPS,
    MONTH,
    NAMES,
    STATES,
    SUBJECT,
    UNDECIDED,
    Column,
    Kind,
    any_is,
    columns_of,
)
from data.find.formats import extension
from data.names import listed, natural

_ONE_SUBJECT = rf"(?!p300)({SUBJECT}|s)\d+"
# A year, a month or a short date, which may also be somebody's name or number.
_TIME = rf"20[0-3]\d|{MONTH}|\d\d(0[1-9]|1[0-2])[0-3]\d[a-z]?"


class Guess(NamedTuple):
    """One way to read the files' names."""

    pattern: str
    # The recipe's `fields`.
    fields: dict[str, str]


def guess_pattern(files: list[str], draft: Draft | None = None) -> Guess:
    """A pattern for these files. What their names leave open is asked of the `draft`."""
    draft = draft or Draft()
    suffix = extension(files[0])
    stems = [re.sub(rf"{re.escape(suffix)}(\.zip|\.gz)?$", "", f, flags=re.I) for f in files]
    for packed in (".zip", ".gz"):
        if not suffix.endswith(packed) and any(file.lower().endswith(packed) for file in files):
            suffix += rf"{{:(\{packed})?}}"
    if len(files) == 1:
        return Guess("{subject}" + suffix, {})
    columns, end = columns_of(stems)
    subject = _subject(columns, draft)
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
        "session": next(iter(sessions), None),
        "site": next((column for column in others if column.kind == Kind.SITE), None),
    }
    if answers := {f"the classes are {_shown(c)}": c for c in _each_once(labels)}:
        fields["label"] = draft.choose("Which part of the names is the label?", answers)
    elif numbers := [c for c in others if c.kind == Kind.NUMBER and c.count <= 8]:
        # A number counts sessions if something else gives the labels, and else may be a class.
        coded = {
            "no part of the names is a class": None,
            f"the classes are {_shown(numbers[0])}": numbers[0],
        }
        if label := draft.choose("Which part of the names is the label?", coded, 1):
            fields = {name: own for name, own in fields.items() if own is not label} | {
                "label": label
            }
    made = {}
    if subject and (group := _numbered_within(subject, columns, draft)):
        name = "label" if (label := fields.get("label")) and label.words == group.words else "group"
        fields[name] = group
        made["subject"] = f"{{{name}}}{'/' * (not _joined(group, subject, columns))}{{subject}}"
    return Guess(_pattern(columns, fields) + end + suffix, made)


def _shown(column: Column) -> str:
    return listed(sorted({*column.words}, key=natural), 4)


def _subject(columns: list[Column], draft: Draft) -> Column | None:
    if not (found := _subjects(columns)):
        return None
    # As in Z/Z001 and S/S001, a letter that starts the id is a class and no person.
    if found[0].kind == Kind.WORDS and found[0].fits(".") and found[-1].fits(r"\d{3,}"):
        return found[-1]
    best, rest = found[0], [c for c in found[1:] if not _refines(c, found[0])]
    rivals = [column for column in rest if _is_rival(column, best, columns)]
    # Words before a number are people if something else gives the labels, and else may be classes.
    fallbacks = [c for c in rest if c not in rivals and best.kind == Kind.WORDS]
    answers = {f"the subjects are {_shown(c)}": c for c in (best, *rivals, *fallbacks)}
    return draft.choose("Which part of the names is the subject?", answers, 1 + len(rivals))


def _refines(one: Column, other: Column) -> bool:
    """Whether each word of one column goes with a single word of the other."""
    return (
        other.kind != Kind.WORDS and len(set(zip(one.words, other.words, strict=True))) == one.count
    )


def _is_rival(column: Column, best: Column, columns: list[Column]) -> bool:
    """Whether `column` is nearly as likely as `best` to hold the subject, so the user must say."""
    if column.fits(_TIME) or best.fits(r"\d{3,}") or _nested(best, column):
        return False
    if sum(c.words == best.words for c in columns) > 1 and best.count >= column.count:
        return False  # Each has a folder, and starts the names in it.
    if best.kind == Kind.CODE and column.kind == Kind.CODE:
        return column.fits(r"s\d+") or not best.fits(r"s\d+")
    if best.kind == Kind.NUMBER and column.kind == Kind.WORDS:
        return columns.index(column) < columns.index(best)
    later_code = column.kind == Kind.CODE and columns.index(column) > columns.index(best)
    return column.kind == best.kind or (later_code and _crossed(best, column))


def _subjects(columns: list[Column]) -> list[Column]:
    """List the columns that may hold the subject, the likeliest first."""
    if named := _each_once([column for column in columns if column.kind == Kind.SUBJECT]):
        return named
    found = _each_once([c for c in columns if c.kind in NAMES and not _is_bucket(c, columns)])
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


def _is_bucket(column: Column, columns: list[Column]) -> bool:
    """Whether a folder only groups subjects by some of their digits, as in 002/00000258/."""
    return any(
        other.kind == column.kind == Kind.NUMBER
        and sum(c.words == other.words for c in columns) > 1
        and all(a in b and a != b for a, b in zip(column.words, other.words, strict=True))
        for other in columns
    )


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


def _numbered_within(subject: Column, columns: list[Column], draft: Draft) -> Column | None:
    """Find the column of groups, if each group numbers its people from 1.

    Patient 1 and control 1 are then two people.
    """
    starts = {word.lower().rstrip("0123456789") for word in subject.words}
    if len(starts) > 1 or not subject.fits(r"\D*\d+"):
        return None
    for column in _each_once([c for c in columns if c.kind in (Kind.CONDITION, Kind.WORDS)]):
        if len(set(zip(column.words, subject.words, strict=True))) == subject.count:
            continue
        is_group, is_state = any_is(GROUPS, column.words), any_is(STATES, column.words)
        if not (is_group or subject.fits(r"\D*\d{1,3}")):
            continue  # A long number is seldom given to two people.
        # S001 and Z001 are two ids.
        if (is_group and not is_state) or (column.fits(".") and _joined(column, subject, columns)):
            return column
        # What follows a subject's id, or names a state, tells that subject's files apart.
        may_be = any_is(UNDECIDED, column.words) or columns.index(column) < columns.index(subject)
        if (is_group or (may_be and not is_state)) and ask_apart(
            subject.words[0], column.words, draft
        ):
            return column
    return None


def ask_apart(subject: str, groups: Iterable[str], draft: Draft) -> bool:
    """Ask whether an id that occurs in several groups stands for another person in each."""
    question = f"Is {subject} one person in {listed(sorted({*groups}, key=natural), 4)}?"
    answers = {"the same people are in each": False, "each has its own people": True}
    return draft.choose(question, answers)


def _joined(group: Column, subject: Column, columns: list[Column]) -> bool:
    """Whether the group and the subject are written as one word, as in patient01."""
    pairs = ((one.words, other.words) for one, other in pairwise(columns) if not other.gap)
    return (group.words, subject.words) in pairs


def _each_once(columns: list[Column]) -> list[Column]:
    """Of columns that divide the files in the same way, keep only the first."""
    firsts: dict[tuple[int, ...], Column] = {}
    for column in columns:
        firsts.setdefault(_grouping(column), column)
    return list(firsts.values())


def _first(columns: list[Column]) -> Column:
    return next(column for column in columns if column.kind not in (Kind.CONSTANT, Kind.CONDITION))


def _grouping(column: Column) -> tuple[int, ...]:
    """Number the column's words, so that columns that divide the files alike compare equal."""
    seen: dict[str, int] = {}
    return tuple(seen.setdefault(word, len(seen)) for word in column.words)


def _crossed(one: Column, other: Column) -> bool:
    return len(set(zip(one.words, other.words, strict=True))) >= 0.8 * one.count * other.count


def _nested(outer: Column, inner: Column) -> bool:
    """Whether `outer` has three or more words, and `inner` has a different word for every file."""
    return inner.count == len(inner.words) and outer.count > 2


def _pattern(columns: list[Column], fields: dict[str, Column | None]) -> str:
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
