"""Matches a table's ids to those in file names, which may spell them with another prefix."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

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
