"""Standard electrode names, and what changes places when the scalp is mirrored left to right."""

import re
from collections.abc import Iterable, Sequence

# The 10-5 system. An odd number is on the left, the next even one opposite it, and z between.
_ELECTRODE = re.compile(
    r"(?<![a-z0-9])(?:"
    r"(?P<row>fp|afp|af|aff|f|ffc|fft|fc|ft|fcc|ftt|c|t|ccp|ttp|cp|tp|cpp|tpp|p|ppo|po|poo|o|oi|i)"
    r"(?P<place>z|10|[1-9])h?|[am][12])(?![a-z0-9])"
)
_SIDE = re.compile(r"(?<![a-z])(left|right)")


def electrodes(channels: Sequence[str]) -> list[str | None]:
    """Each channel's first standard name in lower case, as 'c3' for 'EEG C3-REF'.

    Where most channels have none, the few that seem to are a cap's own numbering, as BioSemi's is.
    """
    found = [match and match[0] for match in map(_ELECTRODE.search, map(str.lower, channels))]
    return found if 2 * sum(map(bool, found)) >= len(found) else [None] * len(found)


def opposite_channels(channels: Sequence[str]) -> list[int]:
    """The index of each channel's opposite, or its own where it has none."""
    names = [name.lower() for name in channels]
    # A derivation is mirrored whole (C3-A2 and C4-A1), unless its reference is common to both.
    wishes = (
        [_ELECTRODE.sub(_across, name), _ELECTRODE.sub(_across, name, count=1)] if known else []
        for name, known in zip(names, electrodes(channels), strict=True)
    )
    return _paired(names, wishes)


def opposite_classes(classes: Sequence[str], pairs: Sequence[Sequence[str]] | None) -> list[int]:
    """The index of the class that each becomes: by `pairs`, or else by 'left' and 'right'."""
    if pairs is not None:
        partner = {one: other for pair in pairs for one, other in (pair, pair[::-1])}
        return _paired(list(classes), ([partner.get(name, name)] for name in classes))
    names = [name.lower() for name in classes]
    other = {"left": "right", "right": "left"}
    return _paired(names, ([_SIDE.sub(lambda side: other[side[0]], name)] for name in names))


def _across(electrode: re.Match[str]) -> str:
    return re.sub(r"\d+", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), electrode[0])


def _paired(names: list[str], wishes: Iterable[list[str]]) -> list[int]:
    """Each name's first wish that exists, if that one wishes for it in turn."""
    index = {name: place for place, name in enumerate(names)}
    chosen = [
        next((index[wish] for wish in wished if wish in index), place)
        for place, wished in enumerate(wishes)
    ]
    return [other if chosen[other] == place else place for place, other in enumerate(chosen)]
