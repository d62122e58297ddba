"""Matches a table's ids and paths to the files', which may have another prefix or folder."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import PurePosixPath

from data.find.formats import FORMATS, extension
from data.names import key

# Words before an id that only say what it is the id of.
_PREFIX = re.compile(
    r"^(?:(?:sub|ses)-|(?:subject|subj|sub|sbj|participant|session|sess|ses|run|id|s)[-_#]?(?=\d))+"
)


def matched(cells: Sequence[str], names: Sequence[str]) -> dict[str, list[str]]:
    """For each cell that has any, the names that it stands for.

    `sub-01`, `S01` and `1` are one id. So are `chb01` and `1`, if one side has only numbers. A
    spelling counts only if it keeps the ids on each side apart, so `1` never stands for both
    `P01` and `C01`.
    """
    spellings: list[Callable[[str], str]] = [key, _without_prefix]
    if any(all(_without_prefix(text).isdecimal() for text in side) for side in (cells, names)):
        starts = [{re.sub(r"\d+$", "", key(text)) for text in side} for side in (cells, names)]
        if all(len(own) == 1 for own in starts):
            spellings.append(lambda text: re.sub(r"^\D+(?=\d+$)", "", key(text)))
    best: dict[str, list[str]] = {}
    for spell in spellings:
        if len({*map(spell, names)}) < len({*map(key, names)}):
            continue
        by_id = defaultdict(list)
        for name in names:
            by_id[spell(name)].append(name)
        found = {cell: by_id[spell(cell)] for cell in cells if spell(cell) in by_id}
        best = max(best, found, key=len)
    return best


def _without_prefix(text: str) -> str:
    return _PREFIX.sub("", key(text)) or key(text)


def matched_files(cells: Sequence[str], paths: Sequence[str]) -> dict[str, list[str]]:
    """The paths that each cell names."""
    by_name = defaultdict(list)
    for path in paths:
        by_name[path_parts(path)[-1]].append(path)
    found, uses = {}, Counter(path_parts(cell)[-1] for cell in cells)
    for cell in cells:
        own = path_parts(cell)
        alike = by_name.get(own[-1], [])
        ends = [p for p in alike if path_parts(p)[-len(own) :] == own[-len(path_parts(p)) :]]
        # The table may have been written when the files lay in other folders.
        if named := ends or (alike if len(alike) == 1 == uses[own[-1]] else []):
            found[cell] = named
    return found


@lru_cache(maxsize=1 << 16)
def path_parts(file: str) -> list[str]:
    """A path's folders and its name, without the extension of a recording."""
    name = file.replace("\\", "/")
    if extension(name) in FORMATS:
        name = name[: name.lower().rfind(extension(name))]
    return [*map(key, PurePosixPath(name).parts)] or [""]
