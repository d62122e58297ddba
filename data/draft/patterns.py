"""Guessing a file pattern from file names."""

import re
from collections import Counter

from data.find.formats import extension

_SUBJECT = re.compile(r"(^|[^a-z])(sub\w*?|s|p|participant|patient|mouse|rat|id|vp)\W?_?\d+$", re.I)
_SESSION = re.compile(r"(ses\w*?|run|r|day|night|trial|block|visit)\W?_?\d+$", re.I)


def guess_pattern(files: list[str]) -> str:
    """A pattern for these files, with the fields that their names seem to hold."""
    suffix = extension(files[0])
    zipped = r"{:(\.zip)?}" if any(file.lower().endswith(".zip") for file in files) else ""
    stems = [re.sub(rf"{re.escape(suffix)}(\.zip)?$", "", file, flags=re.I) for file in files]
    # Words at even places and what separates them at odd ones.
    rows = [re.split(r"([/_\-. ]+)", stem) for stem in stems]
    layout, count = Counter(tuple(row[1::2]) for row in rows).most_common(1)[0]
    if len(files) > 1 and count >= 0.7 * len(files):
        alike = [row for row in rows if tuple(row[1::2]) == layout]
        body = _from_columns([list(column) for column in zip(*alike, strict=True)])
    elif len({stem.partition("/")[0] for stem in stems if "/" in stem}) > 1:
        body = "{subject}/" + "*/" * (files[0].count("/") - 1) + "*"
    else:
        body = (
            "{subject}_*" if all("_" in stem.rpartition("/")[2] for stem in stems) else "{subject}"
        )
    return body + suffix + zipped


def _from_columns(columns: list[list[str]]) -> str:
    varying = [at for at, column in enumerate(columns) if len(set(column)) > 1]
    if not varying:
        return "{subject}"

    def looks_like(kind: re.Pattern[str], at: int) -> bool:
        return bool(kind.search("".join(column[0] for column in columns[: at + 1])))

    subject = max(varying, key=lambda at: (looks_like(_SUBJECT, at), len(set(columns[at])), -at))
    parts = [column[0] for column in columns]
    free = ["{session}", "{label}"]
    for at in varying:
        if columns[at] == columns[subject]:
            parts[at] = "{subject}"
            continue
        pairs = zip(columns[at], columns[subject], strict=True)
        prefix = "{subject}" if all(word.startswith(own) for word, own in pairs) else ""
        field = "{session}" if looks_like(_SESSION, at) else "{label}"
        each_their_own = len(set(columns[at])) == len(columns[at])
        if field in free and (prefix or not each_their_own):
            free.remove(field)
            parts[at] = prefix + field
        else:
            parts[at] = "*"
    return "".join(parts)
