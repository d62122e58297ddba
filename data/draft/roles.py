"""Finds the columns of a table of samples that give the subject, the session and the label."""

import re
from collections import Counter
from typing import Any

from data.draft.lines import Draft
from data.draft.patterns import ask_apart
from data.draft.tokens import GROUPS, STATES, UNDECIDED, any_is
from data.names import key, tidy
from data.read import headings
from data.read.channel_names import is_extra, is_scalp
from data.read.headings import LABEL_COLUMNS, fits
from data.tables import column_key

MARKER = re.compile(
    r"mark|trig|stim|event|label|class|state|target|detect|group|diagnos|condition|^(y|status)$",
    re.IGNORECASE,
)
_NAMED = "|".join([*map(column_key, LABEL_COLUMNS), "target|group|diagnosis"])
_SUREST = "labels?|trialtype"
# The file, the row and the value wherever a column takes a new value.
Steps = list[tuple[int, int, str]]


def table_roles(
    tables: list[Any],
    matches: list[dict[str, str]],
    default: str | None,
    coded: list[str],
    draft: Draft,
) -> dict[str, str]:
    """Values for `read.subject`, `session` and `marker`.

    `tables` are DataFrames, and `matches` the fields of their paths. `default` is the marker that
    the reader takes by its heading, and `coded` are the columns that hold a few whole numbers.
    """
    names = [n for n in tables[0].columns if not is_scalp(n) and all(n in t for t in tables)]
    wordy = [name for name in names if tables[0][name].dtype.kind not in "fiubmM"]
    who = f"({headings.SUBJECT}|{headings.SESSION}|{headings.MAYBE_SUBJECT})s?"
    steps = {
        name: _steps(tables, name)
        for name in names
        if name in (default, *coded, *wordy) or fits(name, f"{who}|{_NAMED}")
    }
    steps = {n: own for n, own in steps.items() if len({value for *_, value in own} - {""}) > 1}
    most = sum(map(len, tables)) / 8
    lasting = [name for name in steps if len(steps[name]) <= most]
    few = [name for name in steps if len({value for *_, value in steps[name]}) <= most]
    roles = {}
    for role, pattern in (("subject", headings.SUBJECT), ("session", headings.SESSION)):
        sure = [name for name in few if fits(name, f"({pattern})s?")]
        unsure = [n for n in lasting if role == "subject" and fits(n, headings.MAYBE_SUBJECT)]
        # An id that recurs from file to file numbers trials.
        if len({fields.get(role) for fields in matches}) > 1:
            unsure = [
                n
                for n in unsure
                if len({s[2] for s in steps[n]}) == len({s[::2] for s in steps[n]})
            ]
        in_path = [(at, 0, fields.get(role, "")) for at, fields in enumerate(matches)]
        found = [n for n in _distinct(sure or unsure, steps) if _shape(steps[n]) != _shape(in_path)]
        answers: dict[str, str | None] = {f"the {role} is in the column {n}": n for n in found}
        if found and not sure and len({value for *_, value in in_path}) > 1:
            answers = {"the subject is in the files' names": None} | answers
        if answers and (name := draft.choose(f"What gives the {role}?", answers)):
            roles[role] = name
    free = [n for n in steps if n not in roles.values() and not fits(n, who)]
    if "subject" in roles and not draft.values.get("fields"):
        columns = [name for name in free if name in few]
        _keep_groups_apart(tables, matches, roles["subject"], columns, draft)
    if found := _markers(free, default, coded, steps):
        answers = {f"the label is the column {name}": name for name in found}
        roles["marker"] = draft.choose("Which column is the label?", answers) or ""
    return roles


def _keep_groups_apart(
    tables: list[Any], matches: list[dict[str, str]], subject: str, names: list[str], draft: Draft
) -> None:
    """Make the group part of the subject, if a column or the paths have groups that share ids."""
    pairs = {
        re.sub(r"[_\W]", "", key(name)): {
            (tidy(who), tidy(group))
            for table in tables
            for who, group in table[[subject, name]].dropna().drop_duplicates().to_numpy(object)
        }
        for name in names
    }
    if all("label" in fields for fields in matches):
        files = zip(tables, matches, strict=True)
        pairs["label"] = {(tidy(who), f["label"]) for t, f in files for who in t[subject].unique()}
    for field, own in pairs.items():
        groups, ids = {group for _, group in own}, Counter(who for who, _ in own)
        is_headed = fits(field, "group|cohort|diagnosis|dx")
        may_be = (is_headed or any_is(UNDECIDED, groups)) and not any_is(STATES, groups)
        if len(ids) == len(own) or not (may_be or any_is(GROUPS, groups)):
            continue
        # Within a recording, `sz` is as likely a seizure as a diagnosis.
        sure = any_is(GROUPS, groups) and all(any_is(f"{GROUPS}|{UNDECIDED}", [g]) for g in groups)
        if sure or ask_apart(min(who for who in ids if ids[who] > 1), groups, draft):
            draft.values["fields"] = {"subject": f"{{{field}}}/{{subject}}"}
            return


def _markers(
    names: list[str], default: str | None, coded: list[str], steps: dict[str, Steps]
) -> list[str]:
    """The columns that may be the label. A heading such as `label` settles it."""
    values = {name: {value for *_, value in steps[name]} - {""} for name in names}
    varying = [name for name in names if len(values[name]) > 1]
    few = [name for name in varying if len(values[name]) <= 32 or name == default]
    few.sort(key=lambda name: name != default)
    if surest := [name for name in few if fits(name, _SUREST)]:
        return _distinct(surest, steps)
    named = [
        n for n in few if n == default or (fits(n, _NAMED) and (n in coded or n.lower() != "y"))
    ]
    if any(
        len(values[name] - {"0"}) > 1 or not fits(name, "marker.*|trigger|stim") for name in named
    ):
        return _distinct(named, steps)
    plain = [
        n
        for n in few
        if not (fits(n, headings.PERSONAL) or headings.is_about_rows(n)) and n not in named
    ]
    likely = [name for name in plain if MARKER.search(name) and "index" not in name.lower()]
    return _distinct((likely or [name for name in plain if not is_extra(name)]) + named, steps)


def _steps(tables: list[Any], name: str) -> Steps:
    steps = []
    for at, table in enumerate(tables):
        codes, values = table[name].factorize()
        texts = [*(key(tidy(value)) for value in values[:10_000]), ""]
        rows = [0, *((codes[1:] != codes[:-1]).nonzero()[0] + 1).tolist()]
        steps += [(at, row, texts[min(codes[row], len(texts) - 1)]) for row in rows]
    return steps


def _shape(steps: Steps) -> tuple[tuple[int, int, int], ...]:
    """Number a column's values, so that columns that divide the samples alike compare equal."""
    codes: dict[str, int] = {}
    return tuple((at, row, codes.setdefault(value, len(codes))) for at, row, value in steps)


def _distinct(names: list[str], steps: dict[str, Steps]) -> list[str]:
    firsts: dict[object, str] = {}
    for name in names:
        firsts.setdefault(_shape(steps[name]), name)
    return [*firsts.values()]
