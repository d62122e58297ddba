"""Splits file names into aligned columns of words, and classifies each column."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto

MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = (
    r"(?:(?:19|20)\d\d[-_.]?(?:0\d|1[0-2])[-_.]?[0-3]\d|[0-3]?\d[-.][0-3]?\d[-.](?:19|20)\d\d"
    rf"|[0-3]\d_[0-3]\d_(?:19|20)\d\d|[0-3]?\d[-_]?{MONTH}[-_]?(?:19|20)?\d\d)"
    r"(?:[-_.T ]{1,3}[0-2]\d[-_.:h]?[0-5]\d(?:[-_.:m]?[0-5]\d)?)?(?!\d)"
)
_WORD = re.compile(rf"{_DATE}|[^/_\-. ]+")
# Names that run the subject and the session together: Sleep-EDF's, Graz's, and such as S001R04.
_JOINED = [
    (r"S[CT]\d{3}", r"\d", r"[A-Z]0"),
    (r"B\d\d", r"\d\d", "[TE]"),
    (r"[^\W\d_]+\d+", r"[^\W\d_]\w*", ""),
]
SUBJECT = (
    r"sub|subj|sbj|subject|participant|patient|pat|pt|mouse|rat|animal|id|vp|pp|user|person"
    r"|volunteer|proband|p"
)
_NAMED = rf"(?<![^\W_])(?:{SUBJECT}|s)[-_ ]?\d+"
_ID = r"[^\W\d_]+\d+"
_SESSION = (
    r"ses|sess|session|run|r|day|d|night|trial|t|block|visit|v|week|rec|recording|take|part"
    r"|seg|segment|epoch|rep|file|exp|experiment|test|phase|round|series|scan|measurement|time|tp"
    r"|sitzung|messung|durchgang|tag|nacht|sesion|seance|essai|jour|sessione|prova|shhs"
)
# Words that tell one occasion from another.
_OCCASIONS = (
    r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|first|second|third|fourth|fifth"
    r"|morning|noon|afternoon|evening|night|(ses|sess|session|run|day|visit|block|trial)[a-h]"
)
# Diagnoses and other groups to which a person belongs throughout.
GROUPS = (
    r"patients?|healthy.*|hcs?|ad|pd|mdd|adhd|asd|mci|ftd|ocd|ptsd|tbi|als|sz|scz|schizo.*"
    r"|depress.*|parkinson.*|alzheimer.*|dementia|epilep.*|autis.*|alcoholics?|dyslex.*|insomnia.*"
    r"|bipolar|stroke|tinnitus|migraine|elderly|experts?|novices?|cases?|diseased?|group.+"
)
# States, in several of which one person may be recorded.
STATES = (
    r"rest(ing)?|task.?|base(line)?|relax(ed)?|stress(ed)?|left|right|feet|foot|tongue|hands?"
    r"|(eyes)?.?(open|closed?)|e[oc]|sham|placebo|active|pre|post|before|after|high|low|medium"
    r"|(non)?target|(non?)?.?seizure|(inter|pre)?ictal|wake|awake|sleep|drowsy|alert|fatigued?"
    r"|(un)?focus(ed)?|concentrat.*|neutral|positive|negative|happy|sad|angry|fear|calm|math"
    r"|arithmetic|stroop|meditation|music|read(ing)?|count(ing)?|listen(ing)?|walk(ing)?|idle"
    r"|sit(ting)?|stand(ing)?|mov(e|ement)|imag(ery|ine.?)|faces?|houses?|easy|hard|oddball|blink"
    r"|up|down|(no)?go|yes|no|on|off|(cond|condition)\w+|\d+(back|hz)"
)
# These may be either.
UNDECIDED = r"controls?|ctrl|ctl|abnormal|young|(fe)?males?"
_CONDITIONS = re.compile(rf"{GROUPS}|{STATES}|{UNDECIDED}|normal|old|(class|label)\w+", re.I)
_SITE = r"site|cent(er|re)|hospital|clinic|lab"


def any_is(kind: str, words: Iterable[str]) -> bool:
    """Whether one of the words fits `GROUPS`, `STATES` or `UNDECIDED`."""
    return any(re.fullmatch(kind, word, re.IGNORECASE) for word in {*words})


class Kind(Enum):
    CONSTANT = auto()
    DATE = auto()
    # Train, test and the like.
    SPLIT = auto()
    SUBJECT = auto()
    SESSION = auto()
    SITE = auto()
    CONDITION = auto()
    # Letters and a number, such as chb01; only a number; anything else.
    CODE = auto()
    NUMBER = auto()
    WORDS = auto()


# The kinds that may be subjects.
NAMES = (Kind.SUBJECT, Kind.CODE, Kind.WORDS, Kind.NUMBER)


@dataclass(frozen=True)
class Column:
    # A word for each file.
    words: tuple[str, ...]
    # The text from the column before it.
    gap: str
    kind: Kind
    # What a word must fit, where separators do not delimit it.
    shape: str = ""

    @property
    def count(self) -> int:
        return len(set(self.words))

    def fits(self, pattern: str) -> bool:
        return all(re.fullmatch(pattern, word, re.IGNORECASE) for word in set(self.words))


def columns_of(stems: list[str]) -> tuple[list[Column], str]:
    """The columns of the paths that are laid out like most, and the text after the last."""
    layouts = [tuple(_WORD.split(stem)) for stem in stems]
    layout, count = Counter(layouts).most_common(1)[0]
    if count < 0.7 * len(stems):
        return _irregular(stems)
    rows = [_WORD.findall(s) for s, own in zip(stems, layouts, strict=True) if own == layout]
    columns: list[Column] = []
    for gap, words in zip(layout, zip(*rows, strict=True), strict=False):
        columns += _parted(words, gap, columns)
    # As the TUH corpus has it: in anna_s001_t000, s001 is a session.
    for before, own, after in zip(columns, columns[1:], columns[2:], strict=False):
        if before.kind in NAMES and own.fits(r"s\d+") and after.fits(r"t\d+") and own.count > 1:
            columns = [
                replace(c, kind=Kind.SESSION) if c.words == own.words else c for c in columns
            ]
    # A remark after an id, as in `sub3 (2)`, must not become part of the id.
    if count < len(stems) and columns and columns[-1].kind in (Kind.SUBJECT, Kind.CODE):
        ids = [_WORD.findall(stem)[len(layout) - 2 :] for stem in stems]
        if not columns[-1].shape and all(own and re.fullmatch(_ID, own[0]) for own in ids):
            return [*columns[:-1], replace(columns[-1], shape=_ID)], "*"
    return columns, layout[-1]


def _irregular(stems: list[str]) -> tuple[list[Column], str]:
    """Where names differ in layout: the folders, and a subject and a state wherever they are."""
    depth = min(stem.count("/") for stem in stems)
    deeper = "**/" if any(stem.count("/") > depth for stem in stems) else ""
    columns: list[Column] = []
    for words in zip(*(stem.split("/")[:depth] for stem in stems), strict=True):
        columns.append(_column(words, "/" if columns else "", columns))
    names = [stem.rpartition("/")[2] for stem in stems]
    gap, kinds = f"/{deeper}" if columns else "", {column.kind for column in columns}
    if len({tuple(_WORD.split(name)) for name in names}) == 1:
        [first, *rest], end = columns_of(names)
        return [*columns, replace(first, gap=gap + first.gap), *rest], end
    within = [
        found
        for kind, shape in ((Kind.SUBJECT, _NAMED), (Kind.CONDITION, _state_among(names)))
        if kind not in kinds and (found := _within(names, shape, kind))
    ]
    if within:
        within.sort(key=lambda column: names[0].index(column.words[0]))
        return [*columns, replace(within[0], gap=f"{gap}*"), *within[1:]], "*"
    if Kind.SUBJECT not in kinds and (anywhere := _within(stems, _NAMED, Kind.SUBJECT)):
        return [anywhere], "**"
    starts = tuple(re.split(r"[_\-. ]", name)[0] for name in names)
    own = _column(starts, gap, [], r"[^/_. -]+")
    if any(column.count > 1 for column in columns) and (kinds & {*NAMES} or own.kind not in NAMES):
        return columns, f"{gap}*"
    return [*columns, own], "*"


def _within(names: list[str], shape: str, kind: Kind) -> Column | None:
    """The column of a word that every name has somewhere."""
    found = [re.search(shape, name, re.IGNORECASE) for name in names]
    words = tuple(match[0] for match in found if match)
    return Column(words, "*", kind, shape) if all(found) and len({*words}) > 1 else None


def _state_among(names: list[str]) -> str:
    """An expression for the states and groups that these names mention."""
    words = {word.lower() for name in names for word in _WORD.findall(name)}
    known = sorted(word for word in words if _CONDITIONS.fullmatch(word) and word.isalnum())
    return rf"(?<![^\W_])(?:{'|'.join(known)})(?![^\W_])"


def _parted(words: tuple[str, ...], gap: str, before: list[Column]) -> list[Column]:
    """One column, or two if its words join a subject and something else."""
    for earlier in before:
        pairs = list(zip(words, earlier.words, strict=True))
        if earlier.count > 1 and all(word != own and word.startswith(own) for word, own in pairs):
            rest = tuple(word.removeprefix(own) for word, own in pairs)
            return [Column(earlier.words, gap, earlier.kind), _column(rest, "", [])]
    for head, tail, end in _JOINED if len(set(words)) > 1 else ():
        found = [re.fullmatch(f"({head})({tail})({end})", word) for word in words]
        if all(found):
            heads, tails, ends = (tuple(match[at] for match in found if match) for at in (1, 2, 3))
            kind = Kind.CONSTANT if len(set(tails)) == 1 else _column(tails, "", []).kind
            rest_kind = kind if kind in (Kind.CONSTANT, Kind.CONDITION) else Kind.SESSION
            if not end:
                return [_column(heads, gap, before, head), Column(tails, "", rest_kind)]
            return [
                Column(heads, gap, Kind.SUBJECT, head),
                Column(tails, "", Kind.SESSION, tail),
                Column(ends, "", Kind.SPLIT, end),
            ]
    return _named_and_numbered(words, gap, before) or [_column(words, gap, before)]


def _named_and_numbered(words: tuple[str, ...], gap: str, before: list[Column]) -> list[Column]:
    """Words such as anna1 and bert1, or left1 and right1, as two columns."""
    found = [re.fullmatch(r"([^\W\d_]{2,})(\d+)", word) for word in words]
    if not all(found) or any(column.count > 1 for column in before):
        return []
    heads, tails = (tuple(match[at] for match in found if match) for at in (1, 2))
    head = _column(heads, gap, [], r"[^\W\d_]+")
    recurring = len(set(tails)) < len(set(words)) and len(set(tails)) > 1
    if head.count == 1 or not recurring or (head.kind == Kind.WORDS and not head.fits(".{3,}")):
        return []
    return [head, Column(tails, "", Kind.NUMBER, r"\d+")]


def _column(words: tuple[str, ...], gap: str, before: list[Column], shape: str = "") -> Column:
    each = Column(words, gap, Kind.WORDS).fits
    cue = before[-1].words[0] if before and before[-1].count == 1 and "/" not in gap else ""
    if len(set(words)) == 1:
        kind = Kind.CONSTANT
    elif each(_DATE) or each(r"1\d{9}(\d{3})?"):
        kind, shape = Kind.DATE, "|".join(sorted({*map(_form, words)}))
    elif each(r"train(ing)?|test(ing)?|val(id(ation)?)?|eval|dev"):
        kind = Kind.SPLIT
    elif each(rf"({SUBJECT})\W?\d+") or re.fullmatch(SUBJECT, cue, re.IGNORECASE):
        kind = Kind.SUBJECT
    elif each(rf"({_SESSION})\W?\d+|{_OCCASIONS}") or re.fullmatch(_SESSION, cue, re.IGNORECASE):
        kind = Kind.SESSION
    elif each(rf"({_SITE})\W?(\d+|[a-z])") or re.fullmatch(_SITE, cue, re.IGNORECASE):
        kind = Kind.SITE
    elif (
        2 * sum(bool(_CONDITIONS.fullmatch(w)) for w in set(words)) >= len(set(words))
        or cue == "task"
    ):
        kind = Kind.CONDITION
    else:
        coded = each(r"\D+\d+[a-z]?")
        kind = Kind.NUMBER if each(r"\d+\+?") else Kind.CODE if coded else Kind.WORDS
    return Column(words, gap, kind, shape)


def _form(date: str) -> str:
    """An expression for dates that are written like this one."""
    runs = re.findall(r"\d+|[a-zA-Z]{3}|.", date)
    return "".join(
        r"\d+" if r.isdigit() else "[a-z]+" if len(r) == 3 else r.replace(".", r"\.") for r in runs
    )
